package command

import "github.com/yoredb/yore/internal/version"

// standaloneFamily answers what programs ask in order to learn what kind of
// server they have.
var standaloneFamily = family{title: "Modules and version", group: "server", commands: []command{
	{
		name: "readonly", arity: 1, flags: anyTime | fast, acl: aclConnection, run: acceptStaleReads(true), since: "3.0.0",
		summary: "In a cluster, let a follower answer this connection's reads, which may then be stale.",
	},
	{
		name: "readwrite", arity: 1, flags: anyTime | fast, acl: aclConnection, run: acceptStaleReads(false), since: "3.0.0",
		summary: "In a cluster, undo READONLY.",
	},
	{
		name: "asking", arity: 1, flags: fast, acl: aclConnection, run: clusterOnly(func(*Call) {}), since: "3.0.0",
		summary: "In a cluster, do nothing: a slot moves at one moment, so no reply is ever ASK.",
	},
	{
		name: "module", arity: -2, since: "4.0.0", summary: "Ask about modules.",
		subcommands: []command{{
			name: "list", arity: 2, flags: admin | noScript, run: moduleList, since: "4.0.0", tips: tipUnordered,
			summary: "List the modules, of which there are none.",
		}},
	},
	{
		name: "lolwut", arity: -1, flags: readOnly | fast, run: lolwut, since: "5.0.0",
		syntax: "[VERSION version:integer]", summary: "Give the server's version, with no picture.",
	},
}}

func refuseCluster(*Call, [][]byte) error {
	return replyError("ERR This instance has cluster support disabled")
}

func moduleList(c *Call, _ [][]byte) error {
	c.Out.Array(0)
	return nil
}

func lolwut(c *Call, args [][]byte) error {
	if len(args) >= 2 && isWord(args[0], "version") {
		if _, err := parseInt(args[1]); err != nil {
			return err
		}
	}
	c.Out.Verbatim("Yore " + version.String() + ", answering as Redis ver. " + redisVersion + "\n")
	return nil
}
