package command

func helpSubcommand(parent *Command) Command {
	acl := parent.ACL&ACLConnection | parent.Subcommands[0].ACL&ACLKeyspace
	return Command{
		Name: "help", Arity: 2, Flags: AnyTime, ACL: acl, Run: SubcommandHelp, Since: parent.Since,
		Summary: "List these subcommands.",
	}
}

// HelpLines returns a line of usage and a line of summary for each form of cmd.
func (cmd *Command) HelpLines() []string {
	var lines []string
	if cmd.Run != nil {
		lines = []string{cmd.Usage(), "    " + cmd.Summary}
	}
	for i := range cmd.Subcommands {
		lines = append(lines, cmd.Subcommands[i].HelpLines()...)
	}
	return lines
}

// WriteLines writes an array of status lines, as HELP replies are.
func (c *Call) WriteLines(lines []string) {
	c.Out.Array(len(lines))
	for _, line := range lines {
		c.Out.Status(line)
	}
}

// SubcommandHelp is the handler of a HELP subcommand.
func SubcommandHelp(c *Call, _ [][]byte) error {
	c.WriteLines(c.Cmd.Parent.HelpLines())
	return nil
}
