package commit

// AddAutomatic adds an effect that no client asked for, under a command name of its own.
func (d *Draft) AddAutomatic(name string, e *Effect) {
	command, client := d.command, d.client
	d.Attribute(name, "")
	d.Add(e)
	d.Attribute(command, client)
}
