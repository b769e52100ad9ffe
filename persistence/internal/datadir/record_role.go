package datadir

// roleName is the file that holds the role which the server was given at run time.
const roleName = "role.json"

// ReadRole returns the record that WriteRole wrote, or nil.
func (d *Dir) ReadRole() ([]byte, error) { return d.readRecord(roleName) }

// WriteRole replaces the record, or with nil removes it.
func (d *Dir) WriteRole(record []byte) error {
	if record == nil {
		return d.removeDurably(roleName)
	}
	if err := d.writeRecord(roleName, record); err != nil {
		return err
	}
	return d.Sync()
}
