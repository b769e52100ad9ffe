package aclcmd

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/yoredb/yore/server/internal/acl"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

const (
	aclOpen    = command.NoScript | command.AnyTime
	aclManages = command.Admin | aclOpen
)

// Family holds ACL and its subcommands.
var Family = command.Family{Title: "Users", Group: "server", Commands: []command.Command{{
	Name: "acl", Arity: -2, Since: "6.0.0", Summary: "Manage users and what they may do.",
	Subcommands: []command.Command{
		{
			Name: "setuser", Arity: -3, Since: "6.0.0", Run: engine.WithSession(aclSetUser),
			Flags: aclManages, Secret: command.AllSecret,
			Syntax: "username [rule [rule ...]]", Summary: "Create or change a user, by all of the rules or none.",
		},
		{
			Name: "getuser", Arity: 3, Since: "6.0.0", Run: engine.WithSession(aclGetUser),
			Flags:  aclManages,
			Syntax: "username", Summary: "Describe a user.",
		},
		{
			Name: "deluser", Arity: -3, Since: "6.0.0", Run: engine.WithSession(aclDelUser),
			Flags:  aclManages,
			Syntax: "username [username ...]", Summary: "Delete users, and close their connections.",
		},
		{
			Name: "list", Arity: 2, Since: "6.0.0", Run: engine.WithSession(aclListUsers),
			Flags:   aclManages,
			Summary: "Give each user's rules, as a line of an ACL file.",
		},
		{
			Name: "users", Arity: 2, Since: "6.0.0", Run: engine.WithSession(aclUsers),
			Flags:   aclManages,
			Summary: "Name the users.",
		},
		{
			Name: "whoami", Arity: 2, Since: "6.0.0", Run: engine.WithSession(aclWhoAmI),
			Flags:   aclOpen,
			Summary: "Name this connection's user.",
		},
		{
			Name: "cat", Arity: -2, Since: "6.0.0", Run: engine.WithSession(aclCat),
			Flags:  aclOpen,
			Syntax: "[category]", Summary: "Name the categories, or the commands in one.",
		},
		{
			Name: "genpass", Arity: -2, Since: "6.0.0", Run: aclGenPass,
			Flags:  aclOpen,
			Syntax: "[bits:integer]", Summary: "Make a random password, of 256 bits unless told.",
		},
		{
			Name: "dryrun", Arity: -4, Since: "7.0.0", Run: engine.WithSession(aclDryRun),
			Flags: aclManages, Secret: command.AllSecret,
			Syntax: "username command [arg [arg ...]]", Summary: "Say whether a user may run a command, without running it.",
		},
		{
			Name: "log", Arity: -2, Since: "6.0.0", Run: engine.WithSession(aclLog),
			Flags:  aclManages,
			Syntax: "[count | RESET]", Summary: "List the latest refusals, 10 unless told, or forget them.",
		},
		{
			Name: "load", Arity: 2, Since: "6.0.0", Run: engine.WithSession(aclLoad),
			Flags:   aclManages,
			Summary: "Replace the users with those of the ACL file, and close the connections of all but the default one.",
		},
		{
			Name: "save", Arity: 2, Since: "6.0.0", Run: engine.WithSession(aclSave),
			Flags:   aclManages,
			Summary: "Write the users to the ACL file.",
		},
	},
}}}

func textsOf(args [][]byte) []string {
	texts := make([]string, len(args))
	for i, arg := range args {
		texts[i] = string(arg)
	}
	return texts
}

func writeTexts(c *engine.Call, texts []string) {
	c.Out.Array(len(texts))
	for _, text := range texts {
		c.Out.BulkString(text)
	}
}

func aclSetUser(c *engine.Call, args [][]byte) error {
	if err := c.Engine.Access.Set(string(args[0]), textsOf(args[1:])...); err != nil {
		return err
	}
	c.DisconnectRevoked()
	c.Out.OK()
	return nil
}

func aclGetUser(c *engine.Call, args [][]byte) error {
	u := c.Engine.Access.Lookup(string(args[0]))
	if u == nil {
		c.Out.Null()
		return nil
	}
	c.Out.Map(6)
	c.Out.BulkString("flags")
	c.Out.Set(len(u.Flags()))
	for _, flag := range u.Flags() {
		c.Out.BulkString(flag)
	}
	c.Out.BulkString("passwords")
	writeTexts(c, u.Hashes)
	selectorFields(c, &u.Selectors[0])
	c.Out.BulkString("selectors")
	c.Out.Array(len(u.Selectors) - 1)
	for _, s := range u.Selectors[1:] {
		c.Out.Map(3)
		selectorFields(c, &s)
	}
	return nil
}

func selectorFields(c *engine.Call, s *acl.Selector) {
	c.TextField("commands", s.Commands())
	c.TextField("keys", s.Keys())
	c.TextField("channels", s.Channels())
}

func aclDelUser(c *engine.Call, names [][]byte) error {
	n, err := c.Engine.Access.Delete(textsOf(names)...)
	if err != nil {
		return err
	}
	c.DisconnectRevoked()
	c.Out.Int(int64(n))
	return nil
}

func aclListUsers(c *engine.Call, _ [][]byte) error { return writeUsers(c, (*acl.User).Line) }

func aclUsers(c *engine.Call, _ [][]byte) error {
	return writeUsers(c, func(u *acl.User) string { return u.Name })
}

func writeUsers(c *engine.Call, describe func(*acl.User) string) error {
	users := c.Engine.Access.All()
	c.Out.Array(len(users))
	for _, u := range users {
		c.Out.BulkString(describe(u))
	}
	return nil
}

func aclWhoAmI(c *engine.Call, _ [][]byte) error {
	c.Out.BulkString(c.Session.Profile.User)
	return nil
}

func aclCat(c *engine.Call, args [][]byte) error {
	catalog := c.Engine.Access.Catalog
	var names []string
	switch len(args) {
	case 0:
		for _, name := range catalog.Categories {
			names = append(names, strings.TrimPrefix(name, "@"))
		}
	case 1:
		ids, known := catalog.Members("@" + string(args[0]))
		if !known {
			return command.Errorf("Unknown category '%s'", command.Truncate(args[0], command.MaxQuoted))
		}
		for _, id := range ids {
			names = append(names, catalog.Commands[id].Name)
		}
	default:
		return c.ErrSubcommandSyntax()
	}
	writeTexts(c, names)
	return nil
}

func aclGenPass(c *command.Call, args [][]byte) (err error) {
	const maxBits = 4096
	bits := int64(256)
	if len(args) > 1 {
		return c.ErrSubcommandSyntax()
	}
	if len(args) == 1 {
		if bits, err = command.ParseInt(args[0]); err != nil {
			return err
		}
	}
	if bits < 1 || bits > maxBits {
		return command.Errorf("ACL GENPASS argument must be the number of bits for the output password, a positive number up to %d", maxBits)
	}
	random := make([]byte, (bits+7)/8)
	rand.Read(random)
	c.Out.BulkString(hex.EncodeToString(random)[:(bits+3)/4])
	return nil
}

func aclDryRun(c *engine.Call, args [][]byte) error {
	u, argv := c.Engine.Access.Lookup(string(args[0])), args[1:]
	if u == nil {
		return command.Errorf("User '%s' not found", command.Truncate(args[0], command.MaxQuoted))
	}
	cmd, err := c.Engine.Table.Resolve(argv)
	if cmd == nil {
		return command.Errorf("Command '%s' not found", command.Truncate(argv[0], command.MaxQuoted))
	}
	if err != nil {
		return err
	}
	switch cmd, reason, object := c.Permissions.DryRun(u.Check, cmd, argv); reason {
	case acl.Allowed:
		c.Out.OK()
	case acl.DeniedCommand:
		c.Out.BulkString(fmt.Sprintf("This user has no permissions to run the '%s' command", cmd.FullName))
	default:
		c.Out.BulkString(fmt.Sprintf("This user has no permissions to access the '%s' %v", object, reason))
	}
	return nil
}

func aclLog(c *engine.Call, args [][]byte) (err error) {
	log, count := &c.Engine.Access.Denials, int64(10)
	switch {
	case len(args) > 1:
		return c.ErrSubcommandSyntax()
	case len(args) == 0:
	case command.IsWord(args[0], "reset"):
		log.Reset()
		c.Out.OK()
		return nil
	default:
		if count, err = command.ParseInt(args[0]); err != nil {
			return err
		}
	}
	entries, now := log.Latest(count), c.Now()
	c.Out.Array(len(entries))
	for _, entry := range entries {
		c.Out.Map(7)
		c.IntField("count", entry.Count)
		c.TextField("reason", entry.Reason.String())
		c.TextField("context", entry.Context)
		c.TextField("object", entry.Object)
		c.TextField("username", entry.Username)
		c.Out.BulkString("age-seconds")
		c.Out.Double(float64(time.Duration(max(now-entry.Time, 0)).Milliseconds()) / 1000)
		c.TextField("client-info", strings.TrimSuffix(entry.Client, "\n"))
	}
	return nil
}

const errNoACLFile command.Error = "ERR This Redis instance is not configured to use an ACL file. Start it with --aclfile to keep users in one."

func aclLoad(c *engine.Call, _ [][]byte) error {
	v := c.Engine.Settings()
	if v.ACLFile == "" {
		return errNoACLFile
	}
	if err := c.Engine.Access.Load(v.ACLFile, v.RequirePass); err != nil {
		return fmt.Errorf("%w. The users have not changed", err)
	}
	c.DisconnectRevoked()
	c.Out.OK()
	return nil
}

func aclSave(c *engine.Call, _ [][]byte) error {
	path := c.Engine.Settings().ACLFile
	if path == "" {
		return errNoACLFile
	}
	c.Out.OK()
	return c.Engine.Access.Save(path)
}
