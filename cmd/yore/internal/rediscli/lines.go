package rediscli

import (
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/yoredb/yore/internal/codec/resp"
)

// runLines runs a command from each line of standard input. No command's failure stops it
// or changes the exit status.
func (c *client) runLines() error {
	c.byLine = true
	c.report(c.connect())
	for {
		line, err := c.in.ReadBytes('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return messagef("Reading from standard input: %s", reason(err))
		}
		if !c.runLine(line) || err != nil {
			return nil
		}
	}
}

// runLine reports whether to go on. A number before the command repeats it.
func (c *client) runLine(line []byte) bool {
	words, err := resp.SplitInline(line)
	if err != nil {
		fmt.Fprintln(c.out, "Invalid argument(s)")
	}
	if len(words) == 0 {
		return true
	}
	command, times := make([]string, len(words)), 1
	for i, word := range words {
		command[i] = string(word)
	}
	if n, err := strconv.Atoi(command[0]); err == nil && len(command) > 1 {
		command, times = command[1:], n
	}
	switch {
	case times <= 0:
		fmt.Fprintln(c.out, "Invalid redis-cli repeat command option value.")
	case is(command, "quit"), is(command, "exit"):
		return false
	case is(command, "clear") && len(command) == 1: // the screen: to Yore, CLEAR is FLUSHDB
		fmt.Fprint(c.out, "\x1b[H\x1b[2J")
	case is(command, "connect") && len(command) == 3:
		c.host, c.socket = command[1], ""
		c.port, _ = strconv.Atoi(command[2])
		c.report(c.connect())
	default:
		c.report(c.issue(command, times))
	}
	return true
}

func (c *client) report(err error) {
	if err != nil {
		fmt.Fprintln(c.errOut, err)
	}
}
