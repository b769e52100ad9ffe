package clientcmd

import (
	"slices"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

const clientTypes = "<NORMAL | MASTER | REPLICA | PUBSUB>"

var clientCommand = command.Command{
	Name: "client", Arity: -2, Since: "2.4.0", Summary: "Inspect and manage connections.",
	Subcommands: []command.Command{
		{
			Name: "id", Arity: 2, Since: "5.0.0", Run: engine.WithSession(clientID),
			Flags:   command.NoScript | command.AnyTime,
			Summary: "Give this connection's number.",
		},
		{
			Name: "getname", Arity: 2, Since: "2.6.9", Run: engine.WithSession(clientGetName),
			Flags:   command.NoScript | command.AnyTime,
			Summary: "Give this connection's name.",
		},
		{
			Name: "setname", Arity: 3, Since: "2.6.9", Run: engine.WithSession(clientSetName),
			Flags:   command.NoScript | command.AnyTime,
			Syntax:  "name",
			Summary: "Name this connection, in at most 1,024 bytes. History records the name with each write.",
		},
		{
			Name: "setinfo", Arity: 4, Since: "7.2.0", Run: engine.WithSession(clientSetInfo),
			Flags:  command.NoScript | command.AnyTime,
			Syntax: "<LIB-NAME name | LIB-VER release>", Summary: "Say which client library this is.",
		},
		{
			Name: "info", Arity: 2, Since: "6.2.0", Run: engine.WithSession(clientInfo),
			Flags:   command.NoScript | command.AnyTime,
			Tips:    command.TipVaries,
			Summary: "Describe this connection.",
		},
		{
			Name: "list", Arity: -2, Since: "2.4.0", Run: engine.WithSession(clientList),
			Flags:   command.Admin | command.NoScript | command.AnyTime,
			Tips:    command.TipVaries,
			Syntax:  "[TYPE " + clientTypes + " | ID id:integer [id:integer ...]]",
			Summary: "Describe the connections, one a line.",
		},
		{
			Name: "kill", Arity: -3, Flags: command.Admin | command.NoScript | command.AnyTime,
			Run: engine.WithSession(clientKill), Since: "2.4.0",
			Syntax: "[address] [ID id:integer] [TYPE " + clientTypes + "] [USER username] [ADDR address] [LADDR address] " +
				"[SKIPME <YES | NO>] [MAXAGE seconds]",
			Summary: "Close the connection from an address, or those that pass every filter.",
		},
		{
			Name: "tracking", Arity: -3, Since: "6.0.0", Run: engine.WithSession(clientTracking),
			Flags:   command.NoScript | command.AnyTime,
			Syntax:  "<ON | OFF> [REDIRECT id:integer] [PREFIX prefix [PREFIX prefix ...]] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
			Summary: "Be told when keys that this connection may have cached change.",
		},
		{
			Name: "caching", Arity: 3, Since: "6.0.0", Run: engine.WithSession(clientCaching),
			Flags:  command.NoScript | command.AnyTime,
			Syntax: "<YES | NO>", Summary: "Say whether to track the keys of the next command or transaction.",
		},
		{
			Name: "getredir", Arity: 2, Since: "6.0.0", Run: engine.WithSession(clientGetRedir),
			Flags:   command.NoScript | command.AnyTime,
			Summary: "Give the connection that gets this one's invalidations: 0 for itself, -1 without tracking.",
		},
		{
			Name: "trackinginfo", Arity: 2, Since: "6.2.0", Run: engine.WithSession(clientTrackingInfo),
			Flags:   command.NoScript | command.AnyTime,
			Summary: "Describe this connection's tracking.",
		},
		{
			Name: "unblock", Arity: -3, Since: "5.0.0", Run: engine.WithSession(clientUnblock),
			Flags:   command.Admin | command.NoScript | command.AnyTime,
			Syntax:  "id:integer [TIMEOUT | ERROR]",
			Summary: "End a connection's blocking command, as if its time were up or with an error.",
		},
		{
			Name: "pause", Arity: -3, Since: "2.9.50", Run: engine.WithSession(clientPause),
			Flags:   command.Admin | command.NoScript | command.AnyTime,
			Syntax:  "timeout:integer [WRITE | ALL]",
			Summary: "Hold back all commands, or those that may write, for some milliseconds.",
		},
		{
			Name: "unpause", Arity: 2, Since: "6.2.0", Run: engine.WithSession(clientUnpause),
			Flags:   command.Admin | command.NoScript | command.AnyTime,
			Summary: "End a pause of writes.",
		},
		{
			Name: "reply", Arity: 3, Since: "3.2.0", Run: engine.WithSession(clientReply),
			Flags:  command.NoScript | command.AnyTime,
			Syntax: "<ON | OFF | SKIP>", Summary: "Turn this connection's replies on or off, or skip the next.",
		},
		{
			Name: "no-evict", Arity: 3, Since: "7.0.0", Run: engine.WithSession(clientNoEvict),
			Flags:   command.Admin | command.NoScript | command.AnyTime,
			Syntax:  "<ON | OFF>",
			Summary: "Set this connection's flag e. No connection is ever evicted, with it or without.",
		},
		{
			Name: "no-touch", Arity: 3, Since: "7.2.0", Run: engine.WithSession(clientNoTouch),
			Flags:   command.NoScript | command.AnyTime,
			Syntax:  "<ON | OFF>",
			Summary: "Keep this connection's commands, except TOUCH, from counting as uses of keys.",
		},
		{
			Name: "capa", Arity: -3, Since: "8.0.0", Run: clientCapa,
			Flags:   command.NoScript | command.AnyTime,
			Syntax:  "capability [capability ...]",
			Summary: "Say what this client can handle, as to Valkey. No capability changes any reply.",
		},
	},
}

// maxClientName is a bound that Redis lacks: here the name goes into every commit.
const maxClientName = 1024

func isGraphic(text []byte) bool {
	return !slices.ContainsFunc(text, func(b byte) bool { return b < '!' || b > '~' })
}

func setName(s *engine.Session, name []byte) error {
	if !isGraphic(name) {
		return command.Error("ERR Client names cannot contain spaces, newlines or special characters.")
	}
	if len(name) > maxClientName {
		return command.Errorf("Client names cannot be longer than %d bytes.", maxClientName)
	}
	s.EditProfile(func(p *engine.Profile) { p.Name = string(name) })
	return nil
}

func clientID(c *engine.Call, _ [][]byte) error {
	c.Out.Int(c.Session.ID)
	return nil
}

func clientGetName(c *engine.Call, _ [][]byte) error {
	c.BulkOrNull([]byte(c.Session.Profile.Name), c.Session.Profile.Name != "")
	return nil
}

func clientSetName(c *engine.Call, args [][]byte) error {
	c.Out.OK()
	return setName(c.Session, args[0])
}

func clientSetInfo(c *engine.Call, args [][]byte) error {
	switch isName := command.IsWord(args[0], "lib-name"); {
	case !isName && !command.IsWord(args[0], "lib-ver"):
		return command.Errorf("Unrecognized option '%s'", command.Truncate(args[0], command.MaxQuoted))
	case !isGraphic(args[1]):
		return command.Errorf("%s cannot contain spaces, newlines or special characters.", args[0])
	case isName:
		c.Session.EditProfile(func(p *engine.Profile) { p.LibName = string(args[1]) })
	default:
		c.Session.EditProfile(func(p *engine.Profile) { p.LibVersion = string(args[1]) })
	}
	c.Out.OK()
	return nil
}

func clientUnblock(c *engine.Call, args [][]byte) error {
	withError := false
	switch {
	case len(args) > 2:
		return c.ErrSubcommandSyntax()
	case len(args) == 1 || command.IsWord(args[1], "timeout"):
	case command.IsWord(args[1], "error"):
		withError = true
	default:
		return command.Error("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
	}
	id, err := command.ParseInt(args[0])
	if err != nil {
		return err
	}
	c.Out.Int(command.OneIf(c.Engine.Unblock(id, withError)))
	return nil
}

func clientReply(c *engine.Call, args [][]byte) error {
	on, off := command.IsWord(args[0], "on"), command.IsWord(args[0], "off")
	switch {
	case on:
		c.Session.Muting.Unmute()
		c.Out.OK()
	case !off && !command.IsWord(args[0], "skip"):
		return command.ErrSyntax
	case c.Tx != nil:
		return command.ErrNotInMulti // it would leave a hole in EXEC's array
	case !c.Session.Connected():
		return command.Error("ERR CLIENT REPLY needs a connection")
	default:
		c.Session.Muting.Mute(off)
	}
	return nil
}

func clientNoEvict(c *engine.Call, args [][]byte) error {
	return switchFlag(c, args[0], func(p *engine.Profile, on bool) { p.NoEvict = on })
}

func clientNoTouch(c *engine.Call, args [][]byte) error {
	return switchFlag(c, args[0], func(p *engine.Profile, on bool) { p.NoTouch = on })
}

func switchFlag(c *engine.Call, word []byte, set func(p *engine.Profile, on bool)) error {
	on := command.IsWord(word, "on")
	if !on && !command.IsWord(word, "off") {
		return command.ErrSyntax
	}
	c.Session.EditProfile(func(p *engine.Profile) { set(p, on) })
	c.Out.OK()
	return nil
}

// clientCapa has nothing to note. The one capability, redirect, lets a replica answer
// REDIRECT, which Yore never does.
func clientCapa(c *command.Call, _ [][]byte) error {
	c.Out.OK()
	return nil
}

func clientPause(c *engine.Call, args [][]byte) error {
	all := len(args) == 1 || command.IsWord(args[1], "all")
	if len(args) > 2 {
		return c.ErrSubcommandSyntax()
	}
	if !all && !command.IsWord(args[1], "write") {
		return command.Error("ERR CLIENT PAUSE mode must be WRITE or ALL")
	}
	length, err := command.ParseTimeoutMillis(args[0])
	if err != nil {
		return err
	}
	c.Engine.PauseClients(length, all)
	c.Out.OK()
	return nil
}

func clientUnpause(c *engine.Call, _ [][]byte) error {
	c.Engine.UnpauseClients()
	c.Out.OK()
	return nil
}
