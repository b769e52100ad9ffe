package clientcmd

import (
	"bytes"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/server/internal/acl"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/clusterview"
	"github.com/yoredb/yore/server/internal/engine"
)

// handshake marks the commands that a client may send before it has signed in.
const handshake = command.NoScript | command.AnyTime | command.Fast | command.NoAuth | command.AllowBusy

// ConnectionFamily holds HELLO, AUTH, CLIENT and the other commands about a connection.
var ConnectionFamily = command.Family{Title: "Connection", Group: "connection", ACL: command.ACLConnection, Commands: []command.Command{
	{
		Name: "hello", Arity: -1, Since: "6.0.0", Run: engine.WithSession(hello),
		Flags: handshake, Secret: isHelloSecret,
		Syntax:  "[protover:integer [AUTH username password] [SETNAME name]]",
		Summary: "Choose RESP2 or RESP3, sign in, and learn about the server.",
	},
	{
		Name: "auth", Arity: -2, Since: "1.0.0", Run: engine.WithSession(auth),
		Flags: handshake, Secret: command.AllSecret,
		Syntax: "[username] password", Summary: "Sign in.",
	},
	{
		Name: "ping", Arity: -1, Since: "1.0.0", Run: engine.WithSession(ping),
		Flags:  command.Fast,
		Tips:   command.TipEverywhere + command.TipAllSucceeded,
		Syntax: "[message]", Summary: "Check that the server answers.",
	},
	{
		Name: "echo", Arity: 2, Since: "1.0.0", Run: echo,
		Flags:  command.AnyTime | command.Fast,
		Syntax: "message", Summary: "Send a message back.",
	},
	{
		Name: "select", Arity: 2, Since: "1.0.0", Run: engine.WithSession(selectDB),
		Flags:  command.AnyTime | command.Fast,
		Syntax: "db", Summary: "Turn to another database: by default, one of 0 to 15.",
	},
	{
		Name: "reset", Arity: 1, Since: "6.2.0", Run: engine.WithSession(resetSession),
		Flags:   handshake,
		Summary: "Make this connection as good as new.",
	},
	{
		Name: "quit", Arity: -1, Since: "1.0.0", Run: engine.WithSession(quit),
		Flags:   handshake,
		Summary: "Close this connection.",
	},
	clientCommand,
}}

func ping(c *engine.Call, args [][]byte) error {
	switch {
	case len(args) > 1:
		return command.ErrArity(c.Cmd)
	case c.Session.Subscriptions.InSubscriberMode():
		c.Out.Array(2)
		c.Out.BulkString("pong")
		c.Out.Bulk(bytes.Join(args, nil))
	case len(args) == 1:
		c.Out.Bulk(args[0])
	default:
		c.Out.Status("PONG")
	}
	return nil
}

func echo(c *command.Call, args [][]byte) error {
	c.Out.Bulk(args[0])
	return nil
}

func selectDB(c *engine.Call, args [][]byte) error {
	db, err := command.ParseDB(c, args[0])
	if err != nil {
		return err
	}
	c.Session.EditProfile(func(p *engine.Profile) { p.DB = db })
	c.Out.OK()
	return nil
}

func resetSession(c *engine.Call, _ [][]byte) error {
	c.Session.Outbox.DeliverEarlier()
	c.Session.Subscriptions.UnsubscribeAll()
	c.Session.Tracking.Stop()
	c.Session.Outbox.FlushMessages()
	c.Session.Reset()
	c.Out.Status("RESET")
	return nil
}

func quit(c *engine.Call, _ [][]byte) error {
	c.Out.OK()
	c.Session.Peer.CloseAfterReply()
	return nil
}

func auth(c *engine.Call, args [][]byte) error {
	user := []byte(acl.DefaultUser)
	switch {
	case len(args) > 2:
		return command.ErrSyntax
	case len(args) == 2:
		user = args[0]
	case !c.Engine.HasPassword():
		return command.Error("ERR AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?")
	}
	c.Out.OK()
	return c.Session.Auth.SignIn(user, args[len(args)-1])
}

// isHelloSecret hides every argument that it does not recognise, because AUTH may be misspelt.
func isHelloSecret(args [][]byte, i int) bool {
	follows := func(n int, word string) bool { return i > n && command.IsWord(args[i-n], word) }
	known := i == 0 || command.IsWord(args[i], "auth") || command.IsWord(args[i], "setname") || follows(1, "setname")
	return !known || follows(1, "auth") || follows(2, "auth")
}

// applyHello returns the protocol asked for. As in Redis 7.0, each option takes
// effect as it is read, even if a later one fails.
func applyHello(c *engine.Call, args [][]byte) (protocol int, err error) {
	if len(args) == 0 {
		return c.Session.Profile.Protocol, nil
	}
	n, ok := number.ParseInt(args[0])
	if !ok {
		return 0, command.Error("ERR Protocol version is not an integer or out of range")
	}
	if n != 2 && n != 3 {
		return 0, command.Error("NOPROTO unsupported protocol version")
	}
	for args = args[1:]; len(args) > 0 && err == nil; {
		switch {
		case command.IsWord(args[0], "auth") && len(args) > 2:
			err, args = c.Session.Auth.SignIn(args[1], args[2]), args[3:]
		case command.IsWord(args[0], "setname") && len(args) > 1:
			err, args = setName(c.Session, args[1]), args[2:]
		default:
			err = command.Errorf("Syntax error in HELLO option '%s'", command.Truncate(args[0], command.MaxQuoted))
		}
	}
	return int(n), err
}

func hello(c *engine.Call, args [][]byte) error {
	protocol, err := applyHello(c, args)
	if err != nil {
		return err
	}
	if !c.Session.Auth.SignedIn() && !c.Session.Auth.TryDefaultUser() {
		return command.Error("NOAUTH HELLO must be called with the client already authenticated, otherwise the " +
			"HELLO AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time")
	}
	if protocol < c.Session.Profile.Protocol {
		c.Session.Outbox.FlushMessages()
	}
	c.Session.EditProfile(func(p *engine.Profile) { p.Protocol = protocol })
	c.Out.Map(7)
	c.TextField("server", "redis")
	c.TextField("version", command.RedisVersion)
	c.IntField("proto", int64(protocol))
	c.IntField("id", c.Session.ID)
	c.TextField("mode", c.Engine.Mode())
	c.TextField("role", command.IfElse(clusterview.Of(c).IsMaster() && !c.Engine.IsReplica(), "master", "replica"))
	c.Out.BulkString("modules")
	c.Out.Array(0)
	return nil
}
