package command

// Recorded returns a table for looking up the commands that Redis has recorded. Redis records a
// client's command under the name that the client used, and its own, such as the DEL of an expiry,
// under the original name. So this table has both, even for a command that is disabled. Where one
// command has been given the name of another, the original wins.
func (t *Table) Recorded() *Table {
	both := *t
	for _, cmd := range t.declared {
		*both.slot([]byte(cmd.Name)) = slot{cmd.Name, cmd}
	}
	return &both
}
