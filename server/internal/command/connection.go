package command

import (
	"bytes"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/server/internal/acl"
)

// redisVersion is the release whose behaviour clients may count on.
const redisVersion = "7.0.15"

// handshake marks the commands that a stranger may send.
const handshake = noScript | anyTime | fast | noAuth | allowBusy

var connectionFamily = family{title: "Connection", group: "connection", acl: aclConnection, commands: []command{
	{
		name: "hello", arity: -1, flags: handshake, run: hello, secret: isHelloSecret, since: "6.0.0",
		syntax:  "[protover:integer [AUTH username password] [SETNAME name]]",
		summary: "Choose RESP2 or RESP3, sign in, and learn about the server.",
	},
	{
		name: "auth", arity: -2, flags: handshake, run: auth, secret: allSecret, since: "1.0.0",
		syntax: "[username] password", summary: "Sign in.",
	},
	{
		name: "ping", arity: -1, flags: fast, run: ping, since: "1.0.0", tips: tipEverywhere + tipAllSucceeded,
		syntax: "[message]", summary: "Check that the server answers.",
	},
	{
		name: "echo", arity: 2, flags: anyTime | fast, run: echo, since: "1.0.0",
		syntax: "message", summary: "Send a message back.",
	},
	{
		name: "select", arity: 2, flags: anyTime | fast, run: selectDB, since: "1.0.0",
		syntax: "db", summary: "Turn to one of the databases 0 to 15.",
	},
	{
		name: "reset", arity: 1, flags: handshake, run: resetSession, since: "6.2.0",
		summary: "Make this connection as good as new.",
	},
	{
		name: "quit", arity: -1, flags: handshake, run: quit, since: "1.0.0",
		summary: "Close this connection.",
	},
	clientCommand,
}}

func ping(c *Call, args [][]byte) error {
	switch {
	case len(args) > 1:
		return errArity(c.cmd)
	case c.onlyListens():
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

func echo(c *Call, args [][]byte) error {
	c.Out.Bulk(args[0])
	return nil
}

func selectDB(c *Call, args [][]byte) error {
	db, err := parseDB(args[0])
	if err != nil {
		return err
	}
	c.edit(func(p *profile) { p.db = db })
	c.Out.OK()
	return nil
}

func resetSession(c *Call, _ [][]byte) error {
	c.deliverEarlier()
	c.unsubscribeAll()
	c.stopTracking()
	c.flushMessages()
	c.reset()
	c.Out.Status("RESET")
	return nil
}

func quit(c *Call, _ [][]byte) error {
	c.Out.OK()
	c.peer.CloseAfterReply()
	return nil
}

func auth(c *Call, args [][]byte) error {
	user := []byte(acl.DefaultUser)
	switch {
	case len(args) > 2:
		return errSyntax
	case len(args) == 2:
		user = args[0]
	case !c.engine.HasPassword():
		return replyError("ERR AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?")
	}
	c.Out.OK()
	return c.signIn(user, args[len(args)-1])
}

// isHelloSecret hides all that it does not know, since AUTH may be misspelt.
func isHelloSecret(args [][]byte, i int) bool {
	follows := func(n int, word string) bool { return i > n && isWord(args[i-n], word) }
	known := i == 0 || isWord(args[i], "auth") || isWord(args[i], "setname") || follows(1, "setname")
	return !known || follows(1, "auth") || follows(2, "auth")
}

// applyHello returns the protocol asked for. As in Redis 7.0, each option takes
// effect as it is read, even if a later one fails.
func applyHello(c *Call, args [][]byte) (protocol int, err error) {
	if len(args) == 0 {
		return c.profile.protocol, nil
	}
	n, ok := number.ParseInt(args[0])
	if !ok {
		return 0, replyError("ERR Protocol version is not an integer or out of range")
	}
	if n != 2 && n != 3 {
		return 0, replyError("NOPROTO unsupported protocol version")
	}
	for args = args[1:]; len(args) > 0 && err == nil; {
		switch {
		case isWord(args[0], "auth") && len(args) > 2:
			err, args = c.signIn(args[1], args[2]), args[3:]
		case isWord(args[0], "setname") && len(args) > 1:
			err, args = c.setName(args[1]), args[2:]
		default:
			err = errorf("Syntax error in HELLO option '%s'", clip(args[0], maxQuoted))
		}
	}
	return int(n), err
}

func hello(c *Call, args [][]byte) error {
	protocol, err := applyHello(c, args)
	if err != nil {
		return err
	}
	if !c.signedIn() && !c.admitStranger() {
		return replyError("NOAUTH HELLO must be called with the client already authenticated, otherwise the " +
			"HELLO AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time")
	}
	if protocol < c.profile.protocol {
		c.flushMessages()
	}
	c.edit(func(p *profile) { p.protocol = protocol })
	c.Out.Map(7)
	c.textField("server", "redis")
	c.textField("version", redisVersion)
	c.intField("proto", int64(protocol))
	c.intField("id", c.id)
	c.textField("mode", c.engine.mode())
	c.textField("role", either(c.standing().isMaster(), "master", "replica"))
	c.Out.BulkString("modules")
	c.Out.Array(0)
	return nil
}
