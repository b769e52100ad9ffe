package rediscli

import (
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

// runPipe sends standard input while it counts the replies. The last is that to an ECHO of its own.
func (c *client) runPipe() error {
	if err := c.connect(); err != nil {
		return err
	}
	conn, marker := c.conn, rand.Text()
	var sent atomic.Bool
	extendDeadline := func() {
		if sent.Load() && c.pipeTimeout > 0 {
			_ = conn.SetReadDeadline(time.Now().Add(c.pipeTimeout))
		}
	}
	// Nothing waits for this goroutine, because a read of standard input cannot be interrupted.
	go func() {
		if _, err := io.Copy(conn, c.in); err != nil {
			fmt.Fprintln(c.errOut, "Error sending standard input:", reason(err))
			_ = conn.Close()
			return
		}
		fmt.Fprintln(c.out, "All data transferred. Waiting for the last reply...")
		sent.Store(true)
		extendDeadline()
		_, _ = conn.Write(wire.AppendCommand([]byte("\r\n"), "ECHO", marker)) // the reader finds any failure
	}()

	failures, replies := 0, 0
	for ; ; replies++ {
		r, err := wire.ReadReply(c.replies)
		if os.IsTimeout(err) {
			fmt.Fprintf(c.errOut, "No replies for %g seconds: exiting.\n", c.pipeTimeout.Seconds())
			failures++
			break
		} else if err != nil {
			return message("Error reading replies from server")
		}
		if r.Text == marker {
			fmt.Fprintln(c.out, "Last reply received from server.")
			break
		}
		if r.Kind == wire.Failure {
			fmt.Fprintln(c.errOut, r.Text)
			failures++
		}
		extendDeadline()
	}
	fmt.Fprintf(c.out, "errors: %d, replies: %d\n", failures, replies)
	if failures > 0 {
		return cli.ExitStatus(1)
	}
	return nil
}
