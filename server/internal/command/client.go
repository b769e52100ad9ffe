package command

import "slices"

const clientTypes = "<NORMAL | MASTER | REPLICA | PUBSUB>"

var clientCommand = command{
	name: "client", arity: -2, since: "2.4.0", summary: "Inspect and manage connections.",
	subcommands: []command{
		{
			name: "id", arity: 2, flags: noScript | anyTime, run: clientID, since: "5.0.0",
			summary: "Give this connection's number.",
		},
		{
			name: "getname", arity: 2, flags: noScript | anyTime, run: clientGetName, since: "2.6.9",
			summary: "Give this connection's name.",
		},
		{
			name: "setname", arity: 3, flags: noScript | anyTime, run: clientSetName, since: "2.6.9",
			syntax: "name", summary: "Name this connection, in at most 1,024 bytes. History records the name with each write.",
		},
		{
			name: "setinfo", arity: 4, flags: noScript | anyTime, run: clientSetInfo, since: "7.2.0",
			syntax: "<LIB-NAME name | LIB-VER release>", summary: "Say which client library this is.",
		},
		{
			name: "info", arity: 2, flags: noScript | anyTime, run: clientInfo, since: "6.2.0", tips: tipVaries,
			summary: "Describe this connection.",
		},
		{
			name: "list", arity: -2, flags: admin | noScript | anyTime, run: clientList, since: "2.4.0", tips: tipVaries,
			syntax: "[TYPE " + clientTypes + " | ID id:integer [id:integer ...]]", summary: "Describe the connections, one a line.",
		},
		{
			name: "kill", arity: -3, flags: admin | noScript | anyTime, run: clientKill, since: "2.4.0",
			syntax: "[address] [ID id:integer] [TYPE " + clientTypes + "] [USER username] [ADDR address] [LADDR address] " +
				"[SKIPME <YES | NO>]",
			summary: "Close the connection from an address, or those that pass every filter.",
		},
		{
			name: "tracking", arity: -3, flags: noScript | anyTime, run: clientTracking, since: "6.0.0",
			syntax:  "<ON | OFF> [REDIRECT id:integer] [PREFIX prefix [PREFIX prefix ...]] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
			summary: "Be told when keys that this connection may have cached change.",
		},
		{
			name: "caching", arity: 3, flags: noScript | anyTime, run: clientCaching, since: "6.0.0",
			syntax: "<YES | NO>", summary: "Say whether to track the keys of the next command or transaction.",
		},
		{
			name: "getredir", arity: 2, flags: noScript | anyTime, run: clientGetRedir, since: "6.0.0",
			summary: "Give the connection that gets this one's invalidations: 0 for itself, -1 without tracking.",
		},
		{
			name: "trackinginfo", arity: 2, flags: noScript | anyTime, run: clientTrackingInfo, since: "6.2.0",
			summary: "Describe this connection's tracking.",
		},
		{
			name: "unblock", arity: -3, flags: admin | noScript | anyTime, run: clientUnblock, since: "5.0.0",
			syntax: "id:integer [TIMEOUT | ERROR]", summary: "End a connection's blocking command, as if its time were up or with an error.",
		},
		{
			name: "pause", arity: -3, flags: admin | noScript | anyTime, run: clientPause, since: "2.9.50",
			syntax: "timeout:integer [WRITE | ALL]", summary: "Hold back all commands, or those that may write, for some milliseconds.",
		},
		{
			name: "unpause", arity: 2, flags: admin | noScript | anyTime, run: clientUnpause, since: "6.2.0",
			summary: "End a pause of writes.",
		},
		{
			name: "reply", arity: 3, flags: noScript | anyTime, run: clientReply, since: "3.2.0",
			syntax: "<ON | OFF | SKIP>", summary: "Turn this connection's replies on or off, or skip the next.",
		},
		{
			name: "no-evict", arity: 3, flags: admin | noScript | anyTime, run: clientNoEvict, since: "7.0.0",
			syntax: "<ON | OFF>", summary: "Set this connection's flag e. No connection is ever evicted, with it or without.",
		},
	},
}

// maxClientName is a bound that Redis lacks: here the name goes into every commit.
const maxClientName = 1024

func isGraphic(text []byte) bool {
	return !slices.ContainsFunc(text, func(b byte) bool { return b < '!' || b > '~' })
}

func (s *Session) setName(name []byte) error {
	if !isGraphic(name) {
		return replyError("ERR Client names cannot contain spaces, newlines or special characters.")
	}
	if len(name) > maxClientName {
		return errorf("Client names cannot be longer than %d bytes.", maxClientName)
	}
	s.edit(func(p *profile) { p.name = string(name) })
	return nil
}

func clientID(c *Call, _ [][]byte) error {
	c.Out.Int(c.id)
	return nil
}

func clientGetName(c *Call, _ [][]byte) error {
	c.bulkOrNull([]byte(c.profile.name), c.profile.name != "")
	return nil
}

func clientSetName(c *Call, args [][]byte) error {
	c.Out.OK()
	return c.setName(args[0])
}

func clientSetInfo(c *Call, args [][]byte) error {
	switch isName := isWord(args[0], "lib-name"); {
	case !isName && !isWord(args[0], "lib-ver"):
		return errorf("Unrecognized option '%s'", clip(args[0], maxQuoted))
	case !isGraphic(args[1]):
		return errorf("%s cannot contain spaces, newlines or special characters.", args[0])
	case isName:
		c.edit(func(p *profile) { p.libName = string(args[1]) })
	default:
		c.edit(func(p *profile) { p.libVersion = string(args[1]) })
	}
	c.Out.OK()
	return nil
}
