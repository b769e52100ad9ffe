package command

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/text/glob"
)

var commandCommand = command{
	name: "command", arity: -1, flags: anyTime, acl: aclConnection, run: commandInfo, since: "2.8.13", tips: tipUnordered,
	summary: "Describe every command.",
	subcommands: []command{
		{
			name: "count", arity: 2, flags: anyTime, acl: aclConnection, run: commandCount, since: "2.8.13",
			summary: "Count the commands.",
		},
		{
			name: "info", arity: -2, flags: anyTime, acl: aclConnection, run: commandInfo, since: "2.8.13", tips: tipUnordered,
			syntax: "[command [command ...]]", summary: "Give the arity, flags, keys and categories of commands.",
		},
		{
			name: "docs", arity: -2, flags: anyTime, acl: aclConnection, run: commandDocs, since: "7.0.0", tips: tipUnordered,
			syntax: "[command [command ...]]", summary: "Give the summaries and arguments of commands.",
		},
		{
			name: "list", arity: -2, flags: anyTime, acl: aclConnection, run: commandList, since: "7.0.0", tips: tipUnordered,
			syntax: "[FILTERBY <MODULE name | ACLCAT category | PATTERN pattern>]", summary: "Name the commands.",
		},
		{
			name: "getkeys", arity: -4, flags: anyTime, acl: aclConnection, run: commandGetKeys, since: "2.8.13",
			syntax: "command arg [arg ...]", summary: "Pick out the keys of a command.",
		},
		{
			name: "getkeysandflags", arity: -4, flags: anyTime, acl: aclConnection, run: commandGetKeysAndFlags, since: "7.0.0",
			syntax: "command arg [arg ...]", summary: "Pick out the keys of a command, with what it does to each.",
		},
	},
}

// named finds commands by names such as "get" or "config|get", with nil for one
// that is unknown. No names mean all commands.
func (t *table) named(names [][]byte) []*command {
	if len(names) == 0 {
		return slices.Clone(t.commands)
	}
	found := make([]*command, len(names))
	for i, name := range names {
		name, sub, isSub := bytes.Cut(name, []byte("|"))
		if found[i] = t.lookup(name); isSub && found[i] != nil {
			found[i] = found[i].subcommand(sub)
		}
	}
	return found
}

func (c *Call) writeWords(words []string) {
	c.Out.Set(len(words))
	for _, word := range words {
		c.Out.Status(word)
	}
}

func commandCount(c *Call, _ [][]byte) error {
	c.Out.Int(int64(len(c.engine.table.commands)))
	return nil
}

func commandInfo(c *Call, args [][]byte) error {
	commands := c.engine.table.named(args)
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

func writeCommandInfo(c *Call, cmd *command) {
	out := c.Out
	out.Array(10)
	out.BulkString(cmd.fullName)
	out.Int(int64(cmd.arity))
	c.writeWords(namesOf(cmd.flags, flagNames))
	out.Int(int64(cmd.firstKey))
	out.Int(int64(cmd.lastKey))
	out.Int(int64(cmd.keyStep))
	c.writeWords(namesOf(cmd.acl, categoryNames))
	tips := strings.Fields(cmd.tips)
	out.Set(len(tips))
	for _, tip := range tips {
		out.BulkString(tip)
	}
	out.Set(len(cmd.keys))
	for i := range cmd.keys {
		out.Map(3)
		out.BulkString("flags")
		c.writeWords(namesOf(cmd.keys[i].use, keyUseNames))
		writeKeySearch(c, &cmd.keys[i])
	}
	if len(cmd.subcommands) == 0 {
		out.Set(0)
		return
	}
	out.Array(len(cmd.subcommands))
	for i := range cmd.subcommands {
		writeCommandInfo(c, &cmd.subcommands[i])
	}
}

// writeKeySearch writes the two steps by which a client finds a run of keys.
func writeKeySearch(c *Call, spec *keySpec) {
	step := func(name, kind string, fields int) {
		c.Out.BulkString(name)
		c.Out.Map(2)
		c.textField("type", kind)
		c.Out.BulkString("spec")
		c.Out.Map(fields)
	}
	switch {
	case spec.at == 0:
		step("begin_search", "unknown", 0)
		step("find_keys", "unknown", 0)
		return
	case spec.keyword != "":
		step("begin_search", "keyword", 2)
		c.textField("keyword", spec.keyword)
		c.intField("startfrom", int64(spec.at))
	default:
		step("begin_search", "index", 1)
		c.intField("index", int64(spec.at))
	}
	if spec.counted {
		step("find_keys", "keynum", 3)
		c.intField("keynumidx", 0)
		c.intField("firstkey", 1)
		c.intField("keystep", int64(spec.stride()))
		return
	}
	step("find_keys", "range", 3)
	c.intField("lastkey", int64(spec.last))
	c.intField("keystep", int64(spec.stride()))
	c.intField("limit", int64(spec.share))
}

func commandDocs(c *Call, args [][]byte) error {
	commands := slices.DeleteFunc(c.engine.table.named(args), func(cmd *command) bool { return cmd == nil })
	c.Out.Map(len(commands))
	for _, cmd := range commands {
		writeCommandDocs(c, cmd)
	}
	return nil
}

func writeCommandDocs(c *Call, cmd *command) {
	c.Out.BulkString(cmd.fullName)
	c.Out.Map(3 + int(oneIf(len(cmd.arguments) > 0)+oneIf(len(cmd.subcommands) > 0)))
	c.textField("summary", cmd.summary)
	c.textField("since", cmp.Or(cmd.since, redisVersion))
	c.textField("group", cmd.family.group)
	if len(cmd.arguments) > 0 {
		keysSeen := 0
		writeArguments(c, cmd.arguments, func() int64 {
			keysSeen++
			return int64(min(keysSeen, len(cmd.keys)) - 1)
		})
	}
	if len(cmd.subcommands) > 0 {
		c.Out.BulkString("subcommands")
		c.Out.Map(len(cmd.subcommands))
		for i := range cmd.subcommands {
			writeCommandDocs(c, &cmd.subcommands[i])
		}
	}
}

// writeArguments writes one pair of a map. nextSpec gives each key its spec.
func writeArguments(c *Call, arguments []argument, nextSpec func() int64) {
	c.Out.BulkString("arguments")
	c.Out.Array(len(arguments))
	for _, arg := range arguments {
		bits := uint32(oneIf(arg.optional) | oneIf(arg.multiple)<<1 | oneIf(arg.repeatsToken)<<2)
		c.Out.Map(2 + int(oneIf(arg.kind == "key")+oneIf(arg.token != "")+oneIf(bits != 0)+oneIf(arg.children != nil)))
		c.textField("name", arg.name)
		c.textField("type", arg.kind)
		if arg.kind == "key" {
			c.intField("key_spec_index", nextSpec())
		}
		if arg.token != "" {
			c.textField("token", arg.token)
		}
		if bits != 0 {
			c.Out.BulkString("flags")
			c.writeWords(namesOf(bits, []string{"optional", "multiple", "multiple_token"}))
		}
		if arg.children != nil {
			writeArguments(c, arg.children, nextSpec)
		}
	}
}

func parseCommandFilter(args [][]byte) (func(*command) bool, error) {
	switch {
	case len(args) == 0:
		return func(*command) bool { return true }, nil
	case len(args) != 3 || !isWord(args[0], "filterby"):
	case isWord(args[1], "module"):
		return func(*command) bool { return false }, nil
	case isWord(args[1], "pattern"):
		return func(cmd *command) bool { return glob.MatchFold(args[2], []byte(cmd.fullName)) }, nil
	case isWord(args[1], "aclcat"):
		i := slices.IndexFunc(categoryNames, func(name string) bool { return isWord(args[2], name[1:]) })
		return func(cmd *command) bool { return i >= 0 && cmd.acl&(1<<i) != 0 }, nil
	}
	return nil, errSyntax
}

func commandList(c *Call, args [][]byte) error {
	wanted, err := parseCommandFilter(args)
	if err != nil {
		return err
	}
	commands := slices.DeleteFunc(c.engine.table.all(), func(cmd *command) bool { return !wanted(cmd) })
	c.Out.Array(len(commands))
	for _, cmd := range commands {
		c.Out.BulkString(cmd.fullName)
	}
	return nil
}

// keysOf finds the keys of a command that is quoted in another.
func (t *table) keysOf(argv [][]byte) ([]keyRef, error) {
	cmd, err := t.resolve(argv)
	switch {
	case cmd == nil:
		return nil, replyError("ERR Invalid command specified")
	case len(cmd.keys) == 0:
		return nil, replyError("ERR The command has no key arguments")
	case err != nil:
		return nil, replyError("ERR Invalid number of arguments specified for command")
	}
	refs, ok := cmd.locateKeys(nil, argv)
	if !ok || len(refs) == 0 && !cmd.is(noMandatoryKeys) {
		return nil, replyError("ERR Invalid arguments specified for command")
	}
	return refs, nil
}

func commandGetKeys(c *Call, args [][]byte) error {
	refs, err := c.engine.table.keysOf(args)
	c.Out.Array(len(refs))
	for _, ref := range refs {
		c.Out.Bulk(args[ref.at])
	}
	return err
}

func commandGetKeysAndFlags(c *Call, args [][]byte) error {
	refs, err := c.engine.table.keysOf(args)
	c.Out.Array(len(refs))
	for _, ref := range refs {
		c.Out.Array(2)
		c.Out.Bulk(args[ref.at])
		c.writeWords(namesOf(ref.use, keyUseNames))
	}
	return err
}
