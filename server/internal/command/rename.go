package command

import (
	"fmt"
	"slices"

	"github.com/yoredb/yore/internal/settings"
)

// Rename applies the lines of the setting rename-command in order, before the table is in use.
// Only the name by which clients call a command changes: as in Redis, it keeps its own name in ACL
// rules, statistics and the replies of COMMAND. The errors quote no name, as a new one is a secret.
func (t *Table) Rename(lines []settings.Line) error {
	names := make(map[*Command]string, len(t.Commands))
	declared := make(map[string]*Command, len(t.Commands))
	for _, cmd := range t.Commands {
		names[cmd], declared[cmd.Name] = cmd.Name, cmd
	}
	for _, line := range lines {
		cmd, name := t.Lookup([]byte(line.Words[0])), line.Words[1]
		if cmd == nil && slices.ContainsFunc(absentCommands, func(absent string) bool { return IsWord([]byte(line.Words[0]), absent) }) {
			continue // a file written for Redis may name a command that cannot be run here anyway
		}
		if cmd == nil {
			return fmt.Errorf("%s: No such command in rename-command", line.Origin)
		}
		// An alias that Redis lacks must not keep a name that a file written for Redis wants.
		if holder := t.Lookup([]byte(name)); holder != nil && holder != cmd {
			if holder.AliasOf == "" || names[holder] != holder.Name {
				return fmt.Errorf("%s: Target command name already exists in rename-command", line.Origin)
			}
			names[holder] = ""
		}
		names[cmd] = name
		t.index(names)
	}
	// An alias must not be a way round the renaming of its original.
	for _, cmd := range t.Commands {
		if original := declared[cmd.AliasOf]; original != nil && names[original] != original.Name {
			if names[cmd] == cmd.Name || names[original] == "" {
				names[cmd] = ""
			}
		}
	}
	t.Commands = slices.DeleteFunc(t.Commands, func(cmd *Command) bool { return names[cmd] == "" })
	t.index(names)
	return nil
}

// index fills the slots afresh. A command whose name is empty is left out.
func (t *Table) index(names map[*Command]string) {
	clear(t.slots[:])
	for _, cmd := range t.Commands {
		if name := names[cmd]; name != "" {
			*t.slot([]byte(name)) = slot{name, cmd}
		}
	}
}

// Declared returns the command that has this name of its own, even if it is renamed or disabled.
func (t *Table) Declared(name string) *Command {
	return t.declared[slices.IndexFunc(t.declared, func(cmd *Command) bool { return cmd.Name == name })]
}
