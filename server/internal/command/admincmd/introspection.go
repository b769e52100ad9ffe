package admincmd

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

var commandCommand = command.Command{
	Name: "command", Arity: -1, Flags: command.AnyTime, ACL: command.ACLConnection, Run: engine.WithSession(commandInfo),
	Since: "2.8.13", Tips: command.TipUnordered,
	Summary: "Describe every command.",
	Subcommands: []command.Command{
		{
			Name: "count", Arity: 2, Since: "2.8.13", Run: engine.WithSession(commandCount),
			Flags: command.AnyTime, ACL: command.ACLConnection,
			Summary: "Count the commands.",
		},
		{
			Name: "info", Arity: -2, Since: "2.8.13", Run: engine.WithSession(commandInfo),
			Flags: command.AnyTime, ACL: command.ACLConnection,
			Tips:   command.TipUnordered,
			Syntax: "[command [command ...]]", Summary: "Give the arity, flags, keys and categories of commands.",
		},
		{
			Name: "docs", Arity: -2, Since: "7.0.0", Run: engine.WithSession(commandDocs),
			Flags: command.AnyTime, ACL: command.ACLConnection,
			Tips:   command.TipUnordered,
			Syntax: "[command [command ...]]", Summary: "Give the summaries and arguments of commands.",
		},
		{
			Name: "list", Arity: -2, Since: "7.0.0", Run: engine.WithSession(commandList),
			Flags: command.AnyTime, ACL: command.ACLConnection,
			Tips:   command.TipUnordered,
			Syntax: "[FILTERBY <MODULE name | ACLCAT category | PATTERN pattern>]", Summary: "Name the commands.",
		},
		{
			Name: "getkeys", Arity: -4, Since: "2.8.13", Run: engine.WithSession(commandGetKeys),
			Flags: command.AnyTime, ACL: command.ACLConnection,
			Syntax: "command arg [arg ...]", Summary: "Pick out the keys of a command.",
		},
		{
			Name: "getkeysandflags", Arity: -4, Since: "7.0.0", Run: engine.WithSession(commandGetKeysAndFlags),
			Flags: command.AnyTime, ACL: command.ACLConnection,
			Syntax: "command arg [arg ...]", Summary: "Pick out the keys of a command, with what it does to each.",
		},
	},
}

// named finds commands by names such as "get" or "config|get", with nil for one
// that is unknown. No names mean all commands.
func named(t *command.Table, names [][]byte) []*command.Command {
	if len(names) == 0 {
		return slices.Clone(t.Commands)
	}
	found := make([]*command.Command, len(names))
	for i, name := range names {
		name, sub, isSub := bytes.Cut(name, []byte("|"))
		if found[i] = t.Lookup(name); isSub && found[i] != nil {
			found[i] = found[i].Subcommand(sub)
		}
	}
	return found
}

func writeWords(c *engine.Call, words []string) {
	c.Out.Set(len(words))
	for _, word := range words {
		c.Out.Status(word)
	}
}

func commandCount(c *engine.Call, _ [][]byte) error {
	c.Out.Int(int64(len(c.Engine.Table.Commands)))
	return nil
}

func commandInfo(c *engine.Call, args [][]byte) error {
	commands := named(c.Engine.Table, args)
	c.Out.Array(len(commands))
	for _, cmd := range commands {
		if cmd == nil {
			c.Out.Null()
		} else {
			writeCommandInfo(c, cmd)
		}
	}
	return nil
}

func writeCommandInfo(c *engine.Call, cmd *command.Command) {
	out := c.Out
	out.Array(10)
	out.BulkString(cmd.FullName)
	out.Int(int64(cmd.Arity))
	writeWords(c, command.BitNames(cmd.Flags, command.FlagNames))
	out.Int(int64(cmd.FirstKey))
	out.Int(int64(cmd.LastKey))
	out.Int(int64(cmd.KeyStep))
	writeWords(c, command.BitNames(cmd.ACL, command.CategoryNames))
	tips := strings.Fields(cmd.Tips)
	out.Set(len(tips))
	for _, tip := range tips {
		out.BulkString(tip)
	}
	out.Set(len(cmd.Keys))
	for i := range cmd.Keys {
		out.Map(3)
		out.BulkString("flags")
		writeWords(c, command.BitNames(cmd.Keys[i].Use, command.KeyUseNames))
		writeKeySearch(c, &cmd.Keys[i])
	}
	if len(cmd.Subcommands) == 0 {
		out.Set(0)
		return
	}
	out.Array(len(cmd.Subcommands))
	for i := range cmd.Subcommands {
		writeCommandInfo(c, &cmd.Subcommands[i])
	}
}

// writeKeySearch writes the two steps by which a client finds a run of keys.
func writeKeySearch(c *engine.Call, spec *command.KeySpec) {
	step := func(name, kind string, fields int) {
		c.Out.BulkString(name)
		c.Out.Map(2)
		c.TextField("type", kind)
		c.Out.BulkString("spec")
		c.Out.Map(fields)
	}
	switch {
	case spec.At == 0:
		step("begin_search", "unknown", 0)
		step("find_keys", "unknown", 0)
		return
	case spec.Keyword != "":
		step("begin_search", "keyword", 2)
		c.TextField("keyword", spec.Keyword)
		c.IntField("startfrom", int64(spec.At))
	default:
		step("begin_search", "index", 1)
		c.IntField("index", int64(spec.At))
	}
	if spec.Counted {
		step("find_keys", "keynum", 3)
		c.IntField("keynumidx", 0)
		c.IntField("firstkey", 1)
		c.IntField("keystep", int64(spec.Stride()))
		return
	}
	step("find_keys", "range", 3)
	c.IntField("lastkey", int64(spec.Last))
	c.IntField("keystep", int64(spec.Stride()))
	c.IntField("limit", int64(spec.Share))
}

func commandDocs(c *engine.Call, args [][]byte) error {
	commands := slices.DeleteFunc(named(c.Engine.Table, args), func(cmd *command.Command) bool { return cmd == nil })
	c.Out.Map(len(commands))
	for _, cmd := range commands {
		writeCommandDocs(c, cmd)
	}
	return nil
}

func writeCommandDocs(c *engine.Call, cmd *command.Command) {
	c.Out.BulkString(cmd.FullName)
	c.Out.Map(3 + int(command.OneIf(len(cmd.Arguments) > 0)+command.OneIf(len(cmd.Subcommands) > 0)))
	c.TextField("summary", cmd.Summary)
	c.TextField("since", cmp.Or(cmd.Since, command.RedisVersion))
	c.TextField("group", cmd.Family.Group)
	if len(cmd.Arguments) > 0 {
		keysSeen := 0
		writeArguments(c, cmd.Arguments, func() int64 {
			keysSeen++
			return int64(min(keysSeen, len(cmd.Keys)) - 1)
		})
	}
	if len(cmd.Subcommands) > 0 {
		c.Out.BulkString("subcommands")
		c.Out.Map(len(cmd.Subcommands))
		for i := range cmd.Subcommands {
			writeCommandDocs(c, &cmd.Subcommands[i])
		}
	}
}

// writeArguments writes one pair of a map. nextSpec gives each key its spec.
func writeArguments(c *engine.Call, arguments []command.Argument, nextSpec func() int64) {
	c.Out.BulkString("arguments")
	c.Out.Array(len(arguments))
	for _, arg := range arguments {
		bits := uint32(command.OneIf(arg.Optional) | command.OneIf(arg.Multiple)<<1 | command.OneIf(arg.RepeatsToken)<<2)
		c.Out.Map(2 + int(command.OneIf(arg.Kind == "key")+command.OneIf(arg.Token != "")+command.OneIf(bits != 0)+command.OneIf(arg.Children != nil)))
		c.TextField("name", arg.Name)
		c.TextField("type", arg.Kind)
		if arg.Kind == "key" {
			c.IntField("key_spec_index", nextSpec())
		}
		if arg.Token != "" {
			c.TextField("token", arg.Token)
		}
		if bits != 0 {
			c.Out.BulkString("flags")
			writeWords(c, command.BitNames(bits, []string{"optional", "multiple", "multiple_token"}))
		}
		if arg.Children != nil {
			writeArguments(c, arg.Children, nextSpec)
		}
	}
}

func parseCommandFilter(args [][]byte) (func(*command.Command) bool, error) {
	switch {
	case len(args) == 0:
		return func(*command.Command) bool { return true }, nil
	case len(args) != 3 || !command.IsWord(args[0], "filterby"):
	case command.IsWord(args[1], "module"):
		return func(*command.Command) bool { return false }, nil
	case command.IsWord(args[1], "pattern"):
		return func(cmd *command.Command) bool { return glob.MatchFold(args[2], []byte(cmd.FullName)) }, nil
	case command.IsWord(args[1], "aclcat"):
		i := slices.IndexFunc(command.CategoryNames, func(name string) bool { return command.IsWord(args[2], name[1:]) })
		return func(cmd *command.Command) bool { return i >= 0 && cmd.ACL&(1<<i) != 0 }, nil
	}
	return nil, command.ErrSyntax
}

func commandList(c *engine.Call, args [][]byte) error {
	wanted, err := parseCommandFilter(args)
	if err != nil {
		return err
	}
	commands := slices.DeleteFunc(c.Engine.Table.All(), func(cmd *command.Command) bool { return !wanted(cmd) })
	c.Out.Array(len(commands))
	for _, cmd := range commands {
		c.Out.BulkString(cmd.FullName)
	}
	return nil
}

// keysOf finds the keys of a command that is quoted in another.
func keysOf(t *command.Table, argv [][]byte) ([]command.KeyRef, error) {
	cmd, err := t.Resolve(argv)
	switch {
	case cmd == nil:
		return nil, command.Error("ERR Invalid command specified")
	case len(cmd.Keys) == 0:
		return nil, command.Error("ERR The command has no key arguments")
	case err != nil:
		return nil, command.Error("ERR Invalid number of arguments specified for command")
	}
	refs, ok := cmd.LocateKeys(nil, argv)
	if !ok || len(refs) == 0 && !cmd.Has(command.NoMandatoryKeys) {
		return nil, command.Error("ERR Invalid arguments specified for command")
	}
	return refs, nil
}

func commandGetKeys(c *engine.Call, args [][]byte) error {
	refs, err := keysOf(c.Engine.Table, args)
	c.Out.Array(len(refs))
	for _, ref := range refs {
		c.Out.Bulk(args[ref.At])
	}
	return err
}

func commandGetKeysAndFlags(c *engine.Call, args [][]byte) error {
	refs, err := keysOf(c.Engine.Table, args)
	c.Out.Array(len(refs))
	for _, ref := range refs {
		c.Out.Array(2)
		c.Out.Bulk(args[ref.At])
		writeWords(c, command.BitNames(ref.Use, command.KeyUseNames))
	}
	return err
}

func help(c *engine.Call, args [][]byte) error {
	switch len(args) {
	case 0:
		var lines []string
		for _, cmd := range c.Engine.Table.Commands {
			lines = append(lines, strings.ToUpper(cmd.Name)+" - "+cmd.Summary)
		}
		c.WriteLines(lines)
	case 1:
		cmd := c.Engine.Table.Lookup(args[0])
		if cmd == nil {
			return command.Errorf("unknown command '%s'. Try HELP.", command.Truncate(args[0], command.MaxQuoted))
		}
		c.WriteLines(cmd.HelpLines())
	default:
		return command.ErrArity(c.Cmd)
	}
	return nil
}
