package clustercmd

import (
	"github.com/yoredb/yore/internal/version"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

// StandaloneFamily answers what programs ask in order to learn what kind of
// server they have.
var StandaloneFamily = command.Family{Title: "Modules and version", Group: "server", Commands: []command.Command{
	{
		Name: "readonly", Arity: 1, Since: "3.0.0", Run: engine.WithSession(acceptStaleReads(true)),
		Flags: command.AnyTime | command.Fast, ACL: command.ACLConnection,
		Summary: "In a cluster, let a follower answer this connection's reads, which may then be stale.",
	},
	{
		Name: "readwrite", Arity: 1, Since: "3.0.0", Run: engine.WithSession(acceptStaleReads(false)),
		Flags: command.AnyTime | command.Fast, ACL: command.ACLConnection,
		Summary: "In a cluster, undo READONLY.",
	},
	{
		Name: "asking", Arity: 1, Since: "3.0.0", Run: engine.WithSession(clusterOnly(func(*engine.Call) {})),
		Flags: command.Fast, ACL: command.ACLConnection,
		Summary: "In a cluster, do nothing: a slot moves at one moment, so no reply is ever ASK.",
	},
	{
		Name: "module", Arity: -2, Since: "4.0.0", Summary: "Ask about modules.",
		Subcommands: []command.Command{{
			Name: "list", Arity: 2, Flags: command.Admin | command.NoScript, Run: moduleList, Since: "4.0.0",
			Tips:    command.TipUnordered,
			Summary: "List the modules, of which there are none.",
		}},
	},
	{
		Name: "lolwut", Arity: -1, Since: "5.0.0", Run: lolwut,
		Flags:  command.ReadOnly | command.Fast,
		Syntax: "[VERSION version:integer]", Summary: "Give the server's version, with no picture.",
	},
}}

func refuseCluster(*engine.Call, [][]byte) error {
	return command.Error("ERR This instance has cluster support disabled")
}

func moduleList(c *command.Call, _ [][]byte) error {
	c.Out.Array(0)
	return nil
}

func lolwut(c *command.Call, args [][]byte) error {
	if len(args) >= 2 && command.IsWord(args[0], "version") {
		if _, err := command.ParseInt(args[1]); err != nil {
			return err
		}
	}
	c.Out.Verbatim("Yore " + version.String() + ", answering as Redis ver. " + command.RedisVersion + "\n")
	return nil
}

func acceptStaleReads(accept bool) engine.Handler {
	return clusterOnly(func(c *engine.Call) { c.Session.Routing.ReadOnly = accept })
}

func clusterOnly(do func(*engine.Call)) engine.Handler {
	return func(c *engine.Call, args [][]byte) error {
		if c.Engine.Cluster == nil {
			return refuseCluster(c, args)
		}
		do(c)
		c.Out.OK()
		return nil
	}
}
