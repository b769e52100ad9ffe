package rediscli

import (
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

// runScan prints each key on a line.
func (c *client) runScan() error {
	if err := c.connect(); err != nil {
		return err
	}
	command := []string{"SCAN", "0"}
	if c.pattern != nil {
		command = append(command, "MATCH", *c.pattern)
	}
	if c.count != 0 {
		command = append(command, "COUNT", strconv.Itoa(c.count))
	}
	for {
		r, err := c.exchange(command...)
		switch {
		case err != nil:
			return err
		case r.Kind == wire.Failure:
			return messagef("SCAN error: %s", r.Text)
		case len(r.Items) != 2:
			return message("SCAN error: the reply is not a cursor and a list of keys")
		}
		var lines strings.Builder
		for _, key := range r.Items[1].Items {
			if c.format == numbered {
				key.Text = quote(key.Text)
			}
			lines.WriteString(key.Text + "\n")
		}
		command[1] = r.Items[0].Text
		if _, err := io.WriteString(c.out, lines.String()); err != nil || command[1] == "0" {
			return err
		}
		time.Sleep(c.interval)
	}
}
