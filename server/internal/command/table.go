package command

import (
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/acl"
)

// A Table finds commands by name. It never changes once it is in use.
type Table struct {
	families []Family
	Commands []*Command // without subcommands, or those that are disabled
	declared []*Command // the same, with those that are disabled
	slots    [tableSlots]slot
	Catalog  acl.Catalog
}

// A slot holds a command under the name by which clients call it.
type slot struct {
	name string
	cmd  *Command
}

// tableSlots is a power of two, several times the number of commands.
const tableSlots = 2048

// NewTable builds a table from families. It panics on a faulty entry.
func NewTable(families []Family) *Table {
	t := &Table{families: families}
	for i := range families {
		for _, cmd := range families[i].Commands {
			if cmd.AliasOf != "" {
				cmd = t.alias(&cmd)
			}
			cmd.derive(&families[i], nil)
			s := t.slot([]byte(cmd.Name))
			if s.cmd != nil {
				panic("command: " + cmd.Name + " is declared twice")
			}
			*s = slot{cmd.Name, &cmd}
			t.Commands = append(t.Commands, &cmd)
		}
	}
	t.declared = slices.Clone(t.Commands)
	t.buildCatalog()
	return t
}

func (t *Table) alias(entry *Command) Command {
	cmd := *t.Lookup([]byte(entry.AliasOf))
	cmd.Name, cmd.Summary, cmd.AliasOf, cmd.Since = entry.Name, entry.Summary, entry.AliasOf, ""
	return cmd
}

// derive fills in the fields that an entry leaves to the table.
func (cmd *Command) derive(f *Family, parent *Command) {
	cmd.Family, cmd.Parent, cmd.FullName = f, parent, cmd.Name
	if parent != nil {
		cmd.FullName = parent.Name + "|" + cmd.Name
	}
	if cmd.AliasOf == "" {
		cmd.RecordedAs = cmd.Name
		if parent != nil {
			cmd.RecordedAs = parent.Name
		}
	}
	cmd.ACL |= cmd.impliedCategories()
	if cmd.Run != nil {
		cmd.ACL |= f.ACL
	}
	switch {
	case cmd.Has(DenyOOM):
		cmd.Access = kv.Grow
	case cmd.Has(Write):
		cmd.Access = kv.Write
	}
	if cmd.Scope == OwnKeys && len(cmd.Keys) == 0 {
		cmd.Scope = NoTx
	}
	cmd.ConstantTime = cmd.Has(Fast) && cmd.Scope != WholeStore || cmd.FullName == "set"
	cmd.placeKeys()
	cmd.Arguments = parseSyntax(cmd.Syntax)

	if len(cmd.Subcommands) > 0 {
		if cmd.Subcommands = slices.Clone(cmd.Subcommands); cmd.Subcommand([]byte("help")) == nil {
			cmd.Subcommands = append(cmd.Subcommands, helpSubcommand(cmd))
		}
		for i := range cmd.Subcommands {
			cmd.Subcommands[i].derive(f, cmd)
		}
	}
}

// Lookup finds a command by the name that clients call it, in any case, or returns nil. Any
// command may have been renamed or disabled.
func (t *Table) Lookup(name []byte) *Command { return t.slot(name).cmd }

// slot returns where the command is, or else where it would go.
func (t *Table) slot(name []byte) *slot {
	var hash uint
	for _, b := range name[:min(len(name), 16)] {
		hash = hash*31 + uint(b|0x20)
	}
	for ; ; hash++ {
		if s := &t.slots[hash%tableSlots]; s.cmd == nil || IsWord(name, s.name) {
			return s
		}
	}
}

// Resolve finds the command or subcommand that argv names, and checks its
// arity. If only that is wrong it returns the command with the error.
func (t *Table) Resolve(argv [][]byte) (*Command, error) {
	cmd := t.Lookup(argv[0])
	if cmd == nil {
		return nil, errUnknownCommand(argv)
	}
	if cmd.Subcommands != nil && len(argv) > 1 {
		if cmd = cmd.Subcommand(argv[1]); cmd == nil {
			return nil, errUnknownSubcommand(argv)
		}
	}
	if !cmd.accepts(len(argv)) {
		return cmd, ErrArity(cmd)
	}
	return cmd, nil
}

// All returns every command, each followed by its subcommands.
func (t *Table) All() []*Command {
	var all []*Command
	for _, cmd := range t.Commands {
		all = append(all, cmd)
		for i := range cmd.Subcommands {
			all = append(all, &cmd.Subcommands[i])
		}
	}
	return all
}

// absentCommands are commands of Redis that ACL rules may name even if the table lacks them.
var absentCommands = strings.Fields(`asking cluster debug failover lolwut migrate module pfdebug pfselftest psync
	readonly readwrite replconf replicaof restore-asking slaveof sync`)

// buildCatalog gives each command its place in the catalog. An alias shares the place
// of its original, so that a rule against one cannot be dodged with the other.
func (t *Table) buildCatalog() {
	t.Catalog = acl.Catalog{Categories: CategoryNames, Aliases: make(map[string]string), Absent: absentCommands}
	for _, cmd := range t.All() {
		if cmd.AliasOf != "" {
			cmd.ID, t.Catalog.Aliases[cmd.Name] = t.Lookup([]byte(cmd.AliasOf)).ID, cmd.AliasOf
			continue
		}
		cmd.ID = len(t.Catalog.Commands)
		t.Catalog.Commands = append(t.Catalog.Commands, acl.Command{Name: cmd.FullName, Categories: uint32(cmd.ACL)})
	}
}
