package command

// Recorded returns a table for looking up the commands that Redis has recorded. Redis records a
// client's command under the name that the client used, and its own, such as the DEL of an expiry,
// under the original name. So this table has both, even for a command that is disabled.
func (t *Table) Recorded() *Table {
	both := *t
	for _, cmd := range t.declared {
		if s := both.slot([]byte(cmd.Name)); s.cmd == nil {
			*s = slot{cmd.Name, cmd}
		}
	}
	return &both
}
