package command

import "strings"

func helpSubcommand(parent *command) command {
	acl := parent.acl&aclConnection | parent.subcommands[0].acl&aclKeyspace
	return command{
		name: "help", arity: 2, flags: anyTime, acl: acl, run: subcommandHelp, since: parent.since,
		summary: "List these subcommands.",
	}
}

// helpLines returns a line of usage and a line of summary for each form of cmd.
func (cmd *command) helpLines() []string {
	var lines []string
	if cmd.run != nil {
		lines = []string{cmd.usage(), "    " + cmd.summary}
	}
	for i := range cmd.subcommands {
		lines = append(lines, cmd.subcommands[i].helpLines()...)
	}
	return lines
}

func (c *Call) writeLines(lines []string) {
	c.Out.Array(len(lines))
	for _, line := range lines {
		c.Out.Status(line)
	}
}

func subcommandHelp(c *Call, _ [][]byte) error {
	c.writeLines(c.cmd.parent.helpLines())
	return nil
}

func help(c *Call, args [][]byte) error {
	switch len(args) {
	case 0:
		var lines []string
		for _, cmd := range c.engine.table.commands {
			lines = append(lines, strings.ToUpper(cmd.name)+" - "+cmd.summary)
		}
		c.writeLines(lines)
	case 1:
		cmd := c.engine.table.lookup(args[0])
		if cmd == nil {
			return errorf("unknown command '%s'. Try HELP.", clip(args[0], maxQuoted))
		}
		c.writeLines(cmd.helpLines())
	default:
		return errArity(c.cmd)
	}
	return nil
}
