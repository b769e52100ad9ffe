package rediscli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

const maxRedirects = 16

// A client is one run of the program. Its options follow the commands that it sends, so that
// a new connection is like the last.
type client struct {
	*options
	product     string // Redis or Valkey
	in          *bufio.Reader
	out, errOut io.Writer
	byLine      bool // commands come from standard input

	conn    net.Conn // nil between connections
	replies *bufio.Reader
}

// is reports whether a command starts with the words of name, in any case.
func is(command []string, name string) bool {
	words := min(strings.Count(name, " ")+1, len(command))
	return strings.EqualFold(strings.Join(command[:words], " "), name)
}

func (c *client) disconnect() {
	if c.conn != nil {
		_ = c.conn.Close()
		c.conn = nil
	}
}

// A refusal is an error reply to a step of setting up a connection, which stays open.
type refusal struct{ error }

func (c *client) connect() (err error) {
	c.disconnect()
	if c.conn, err = c.dial(c.product); err != nil {
		return err
	}
	c.replies = bufio.NewReader(c.conn)
	if c.password != nil {
		auth := []string{"AUTH", *c.password}
		if c.user != nil {
			auth = []string{"AUTH", *c.user, *c.password}
		}
		err = c.setUp("AUTH", auth...)
	}
	if err == nil {
		err = c.selectDB()
	}
	if err == nil && (c.resp3 || c.format == json && !c.resp2) {
		err = c.setUp("HELLO 3", "HELLO", "3")
	}
	return err
}

func (c *client) selectDB() error {
	if c.db == 0 {
		return nil
	}
	db := strconv.Itoa(c.db)
	return c.setUp("SELECT "+db, "SELECT", db)
}

func (c *client) setUp(step string, command ...string) error {
	r, err := c.exchange(command...)
	if err == nil && r.Kind == wire.Failure {
		return refusal{messagef("%s failed: %s", step, r.Text)}
	}
	return err
}

// tolerate prints a refusal, and returns any other error.
func (c *client) tolerate(err error) error {
	if _, refused := errors.AsType[refusal](err); refused {
		fmt.Fprintln(c.errOut, err)
		return nil
	}
	return err
}

func (c *client) exchange(command ...string) (wire.Reply, error) {
	// A failure is left for receive to find: the server may have said why it hung up.
	_, _ = c.conn.Write(wire.AppendCommand(nil, command...))
	return c.receive(command)
}

// A lostConnection is the error for a reply that did not come.
type lostConnection struct{ error }

// receive returns the next reply to a command. Pushes count only for those of pub/sub.
func (c *client) receive(command []string) (wire.Reply, error) {
	for {
		r, err := wire.ReadReply(c.replies)
		switch {
		case err != nil:
			c.disconnect()
			return r, lostConnection{messagef("Error: %s", reason(err))}
		case r.Kind != wire.Push || strings.HasSuffix(strings.ToLower(command[0]), "subscribe"):
			return r, nil
		case c.showPushes:
			fmt.Fprint(c.out, c.push(r))
		}
	}
}

// issue sends a command so many times, or for ever if times is negative, and prints the replies.
func (c *client) issue(command []string, times int) error {
	if is(command, "help") || is(command, "?") {
		return c.describe(command[1:])
	}
	if c.conn == nil {
		if err := c.connect(); err != nil {
			return err
		}
	}
	for i := 0; i != times; i++ {
		if err := c.issueOnce(command); err != nil || c.conn == nil {
			return err
		}
		time.Sleep(c.interval)
	}
	return nil
}

func (c *client) issueOnce(command []string) error {
	subscribes := is(command, "subscribe") || is(command, "psubscribe") || is(command, "ssubscribe")
	if subscribes && c.format != raw {
		fmt.Fprintln(c.out, "Reading messages... (press Ctrl-C to quit)")
	}
	r, err := c.route(command)
	if _, lost := errors.AsType[lostConnection](err); lost && is(command, "shutdown") {
		return nil
	}
	for ; err == nil; r, err = c.receive(command) {
		if r.Kind == wire.Failure && c.failOnError && !c.byLine {
			return message(r.Text)
		}
		if _, err := io.WriteString(c.out, c.reply(command, r)); err != nil || r.Kind == wire.Failure {
			return err
		}
		if !subscribes && !is(command, "monitor") {
			return c.track(command)
		}
	}
	return err
}

// route returns the first reply to a command, after any redirects that -c allows.
func (c *client) route(command []string) (wire.Reply, error) {
	r, err := c.exchange(command...)
	for hops := 0; err == nil && c.cluster && r.Kind == wire.Failure; hops++ {
		to, ok := wire.ParseRedirect(r.Text)
		if !ok {
			break
		}
		if hops == maxRedirects {
			return r, messagef("Gave up after %d redirects; the last was %s", hops, r.Text)
		}
		c.host = cmp.Or(to.Host, c.host)
		c.port = to.Port
		if c.byLine {
			fmt.Fprintf(c.out, "-> Redirected to slot [%d] located at %s:%d\n", to.Slot, c.host, c.port)
		}
		if err = c.connect(); err == nil && to.Once {
			err = c.setUp("ASKING", "ASKING")
		}
		if err == nil {
			r, err = c.exchange(command...)
		}
	}
	return r, err
}

// track follows what a successful command has done to the connection.
func (c *client) track(command []string) error {
	switch {
	case is(command, "select") && len(command) == 2:
		c.db, _ = strconv.Atoi(command[1])
	case is(command, "reset"):
		c.db = 0
	case is(command, "auth"):
		return c.tolerate(c.selectDB()) // which may have been refused before
	}
	return nil
}
