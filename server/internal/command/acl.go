package command

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/yoredb/yore/server/internal/acl"
)

const (
	aclOpen    = noScript | anyTime
	aclManages = admin | aclOpen
)

var aclFamily = family{title: "Users", group: "server", commands: []command{{
	name: "acl", arity: -2, since: "6.0.0", summary: "Manage users and what they may do.",
	subcommands: []command{
		{
			name: "setuser", arity: -3, flags: aclManages, run: aclSetUser, secret: allSecret, since: "6.0.0",
			syntax: "username [rule [rule ...]]", summary: "Create or change a user, by all of the rules or none.",
		},
		{
			name: "getuser", arity: 3, flags: aclManages, run: aclGetUser, since: "6.0.0",
			syntax: "username", summary: "Describe a user.",
		},
		{
			name: "deluser", arity: -3, flags: aclManages, run: aclDelUser, since: "6.0.0",
			syntax: "username [username ...]", summary: "Delete users, and close their connections.",
		},
		{
			name: "list", arity: 2, flags: aclManages, run: aclListUsers, since: "6.0.0",
			summary: "Give each user's rules, as a line of an ACL file.",
		},
		{name: "users", arity: 2, flags: aclManages, run: aclUsers, since: "6.0.0", summary: "Name the users."},
		{name: "whoami", arity: 2, flags: aclOpen, run: aclWhoAmI, since: "6.0.0", summary: "Name this connection's user."},
		{
			name: "cat", arity: -2, flags: aclOpen, run: aclCat, since: "6.0.0",
			syntax: "[category]", summary: "Name the categories, or the commands in one.",
		},
		{
			name: "genpass", arity: -2, flags: aclOpen, run: aclGenPass, since: "6.0.0",
			syntax: "[bits:integer]", summary: "Make a random password, of 256 bits unless told.",
		},
		{
			name: "dryrun", arity: -4, flags: aclManages, run: aclDryRun, secret: allSecret, since: "7.0.0",
			syntax: "username command [arg [arg ...]]", summary: "Say whether a user may run a command, without running it.",
		},
		{
			name: "log", arity: -2, flags: aclManages, run: aclLog, since: "6.0.0",
			syntax: "[count | RESET]", summary: "List the latest refusals, 10 unless told, or forget them.",
		},
		{
			name: "load", arity: 2, flags: aclManages, run: aclLoad, since: "6.0.0",
			summary: "Replace the users with those of the ACL file, and close the connections of all but the default one.",
		},
		{name: "save", arity: 2, flags: aclManages, run: aclSave, since: "6.0.0", summary: "Write the users to the ACL file."},
	},
}}}

func textsOf(args [][]byte) []string {
	texts := make([]string, len(args))
	for i, arg := range args {
		texts[i] = string(arg)
	}
	return texts
}

func (c *Call) writeTexts(texts []string) {
	c.Out.Array(len(texts))
	for _, text := range texts {
		c.Out.BulkString(text)
	}
}

func aclSetUser(c *Call, args [][]byte) error {
	if err := c.engine.access.Set(string(args[0]), textsOf(args[1:])...); err != nil {
		return err
	}
	c.dismiss()
	c.Out.OK()
	return nil
}

func aclGetUser(c *Call, args [][]byte) error {
	u := c.engine.access.Lookup(string(args[0]))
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
	c.writeTexts(u.Hashes)
	c.selectorFields(&u.Selectors[0])
	c.Out.BulkString("selectors")
	c.Out.Array(len(u.Selectors) - 1)
	for _, s := range u.Selectors[1:] {
		c.Out.Map(3)
		c.selectorFields(&s)
	}
	return nil
}

func (c *Call) selectorFields(s *acl.Selector) {
	c.textField("commands", s.Commands())
	c.textField("keys", s.Keys())
	c.textField("channels", s.Channels())
}

func aclDelUser(c *Call, names [][]byte) error {
	n, err := c.engine.access.Delete(textsOf(names)...)
	if err != nil {
		return err
	}
	c.dismiss()
	c.Out.Int(int64(n))
	return nil
}

func aclListUsers(c *Call, _ [][]byte) error { return c.writeUsers((*acl.User).Line) }

func aclUsers(c *Call, _ [][]byte) error {
	return c.writeUsers(func(u *acl.User) string { return u.Name })
}

func (c *Call) writeUsers(describe func(*acl.User) string) error {
	users := c.engine.access.All()
	c.Out.Array(len(users))
	for _, u := range users {
		c.Out.BulkString(describe(u))
	}
	return nil
}

func aclWhoAmI(c *Call, _ [][]byte) error {
	c.Out.BulkString(c.profile.user)
	return nil
}

func aclCat(c *Call, args [][]byte) error {
	catalog := c.engine.access.Catalog
	var names []string
	switch len(args) {
	case 0:
		for _, name := range catalog.Categories {
			names = append(names, strings.TrimPrefix(name, "@"))
		}
	case 1:
		ids, known := catalog.Members("@" + string(args[0]))
		if !known {
			return errorf("Unknown category '%s'", clip(args[0], maxQuoted))
		}
		for _, id := range ids {
			names = append(names, catalog.Commands[id].Name)
		}
	default:
		return c.errSubcommandSyntax()
	}
	c.writeTexts(names)
	return nil
}

func aclGenPass(c *Call, args [][]byte) (err error) {
	const maxBits = 4096
	bits := int64(256)
	if len(args) > 1 {
		return c.errSubcommandSyntax()
	}
	if len(args) == 1 {
		if bits, err = parseInt(args[0]); err != nil {
			return err
		}
	}
	if bits < 1 || bits > maxBits {
		return errorf("ACL GENPASS argument must be the number of bits for the output password, a positive number up to %d", maxBits)
	}
	random := make([]byte, (bits+7)/8)
	rand.Read(random)
	c.Out.BulkString(hex.EncodeToString(random)[:(bits+3)/4])
	return nil
}

func aclDryRun(c *Call, args [][]byte) error {
	u, argv := c.engine.access.Lookup(string(args[0])), args[1:]
	if u == nil {
		return errorf("User '%s' not found", clip(args[0], maxQuoted))
	}
	cmd, err := c.engine.table.resolve(argv)
	if cmd == nil {
		return errorf("Command '%s' not found", clip(argv[0], maxQuoted))
	}
	if err != nil {
		return err
	}
	switch cmd, reason, object := c.foresee(u.Check, cmd, argv); reason {
	case acl.Allowed:
		c.Out.OK()
	case acl.DeniedCommand:
		c.Out.BulkString(fmt.Sprintf("This user has no permissions to run the '%s' command", cmd.fullName))
	default:
		c.Out.BulkString(fmt.Sprintf("This user has no permissions to access the '%s' %v", object, reason))
	}
	return nil
}

func aclLog(c *Call, args [][]byte) (err error) {
	log, count := &c.engine.access.denials, int64(10)
	switch {
	case len(args) > 1:
		return c.errSubcommandSyntax()
	case len(args) == 0:
	case isWord(args[0], "reset"):
		log.Reset()
		c.Out.OK()
		return nil
	default:
		if count, err = parseInt(args[0]); err != nil {
			return err
		}
	}
	entries, now := log.Latest(count), c.now()
	c.Out.Array(len(entries))
	for _, entry := range entries {
		c.Out.Map(7)
		c.intField("count", entry.Count)
		c.textField("reason", entry.Reason.String())
		c.textField("context", entry.Context)
		c.textField("object", entry.Object)
		c.textField("username", entry.Username)
		c.Out.BulkString("age-seconds")
		c.Out.Double(float64(time.Duration(max(now-entry.Time, 0)).Milliseconds()) / 1000)
		c.textField("client-info", strings.TrimSuffix(entry.Client, "\n"))
	}
	return nil
}

const errNoACLFile replyError = "ERR This Redis instance is not configured to use an ACL file. Start it with --aclfile to keep users in one."

func aclLoad(c *Call, _ [][]byte) error {
	v := c.engine.Settings()
	if v.ACLFile == "" {
		return errNoACLFile
	}
	if err := c.engine.access.Load(v.ACLFile, v.RequirePass); err != nil {
		return fmt.Errorf("%w. The users have not changed", err)
	}
	c.dismiss()
	c.Out.OK()
	return nil
}

func aclSave(c *Call, _ [][]byte) error {
	path := c.engine.Settings().ACLFile
	if path == "" {
		return errNoACLFile
	}
	c.Out.OK()
	return c.engine.access.Save(path)
}
