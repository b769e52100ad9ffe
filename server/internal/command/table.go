package command

import (
	"slices"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/acl"
)

// families lists every command, in the order of the reference.
var families = []family{
	versionFamily,
	historyFamily,
	travelFamily,
	stringFamily,
	bitmapFamily,
	hyperLogLogFamily,
	hashFamily,
	listFamily,
	setFamily,
	zsetFamily,
	geoFamily,
	streamFamily,
	keyspaceFamily,
	expiryFamily,
	sortFamily,
	objectFamily,
	dumpFamily,
	transactionFamily,
	scriptingFamily,
	pubSubFamily,
	connectionFamily,
	serverFamily,
	replicationFamily,
	clusterFamily,
	standaloneFamily,
	aclFamily,
	aliasFamily,
}

// A table finds commands by name. It never changes once built.
type table struct {
	commands []*command // without subcommands
	slots    [tableSlots]*command
	catalog  acl.Catalog
}

// tableSlots is a power of two, several times the number of commands.
const tableSlots = 2048

// newTable panics on a faulty entry.
func newTable(families []family) *table {
	t := new(table)
	for i := range families {
		for _, cmd := range families[i].commands {
			if cmd.aliasOf != "" {
				cmd = t.alias(&cmd)
			}
			cmd.complete(&families[i], nil)
			slot := t.slot([]byte(cmd.name))
			if *slot != nil {
				panic("command: " + cmd.name + " is declared twice")
			}
			*slot = &cmd
			t.commands = append(t.commands, &cmd)
		}
	}
	t.number()
	return t
}

func (t *table) alias(entry *command) command {
	cmd := *t.lookup([]byte(entry.aliasOf))
	cmd.name, cmd.summary, cmd.aliasOf, cmd.since = entry.name, entry.summary, entry.aliasOf, ""
	return cmd
}

// complete derives what an entry leaves out.
func (cmd *command) complete(f *family, parent *command) {
	cmd.family, cmd.parent, cmd.fullName = f, parent, cmd.name
	if parent != nil {
		cmd.fullName = parent.name + "|" + cmd.name
	}
	if cmd.aliasOf == "" {
		cmd.recordedAs = cmd.name
		if parent != nil {
			cmd.recordedAs = parent.name
		}
	}
	cmd.acl |= cmd.impliedCategories()
	if cmd.run != nil {
		cmd.acl |= f.acl
	}
	switch {
	case cmd.is(denyOOM):
		cmd.access = kv.Grow
	case cmd.is(write):
		cmd.access = kv.Write
	}
	if cmd.scope == ownKeys && len(cmd.keys) == 0 {
		cmd.scope = noTx
	}
	cmd.constantTime = cmd.is(fast) && cmd.scope != wholeStore || cmd.fullName == "set"
	cmd.placeKeys()
	cmd.arguments = parseSyntax(cmd.syntax)

	if len(cmd.subcommands) > 0 {
		if cmd.subcommands = slices.Clone(cmd.subcommands); cmd.subcommand([]byte("help")) == nil {
			cmd.subcommands = append(cmd.subcommands, helpSubcommand(cmd))
		}
		for i := range cmd.subcommands {
			cmd.subcommands[i].complete(f, cmd)
		}
	}
}

// lookup finds a command by its name in any case, or returns nil.
func (t *table) lookup(name []byte) *command { return *t.slot(name) }

// slot returns where the command is, or else where it would go.
func (t *table) slot(name []byte) **command {
	var hash uint
	for _, b := range name[:min(len(name), 16)] {
		hash = hash*31 + uint(b|0x20)
	}
	for ; ; hash++ {
		if slot := &t.slots[hash%tableSlots]; *slot == nil || isWord(name, (*slot).name) {
			return slot
		}
	}
}

// resolve finds the command or subcommand that argv names, and checks its
// arity. If only that is wrong it returns the command with the error.
func (t *table) resolve(argv [][]byte) (*command, error) {
	cmd := t.lookup(argv[0])
	if cmd == nil {
		return nil, errUnknownCommand(argv)
	}
	if cmd.subcommands != nil && len(argv) > 1 {
		if cmd = cmd.subcommand(argv[1]); cmd == nil {
			return nil, errUnknownSubcommand(argv)
		}
	}
	if !cmd.accepts(len(argv)) {
		return cmd, errArity(cmd)
	}
	return cmd, nil
}

// all returns every command, each followed by its subcommands.
func (t *table) all() []*command {
	var all []*command
	for _, cmd := range t.commands {
		all = append(all, cmd)
		for i := range cmd.subcommands {
			all = append(all, &cmd.subcommands[i])
		}
	}
	return all
}
