// Package shell is "yore cli": it sends what a person or a script says to a
// server, and shows the replies.
//
//	prompt.go, script.go → shell.go → session.go → conn.go → package wire
//	                          └→ text.go, table.go, json.go
//
// It speaks RESP itself, because a client library pools connections, retries, and
// hides what is to be shown here, such as whether OK was a status or a string.
//
// Invariants:
//   - A command is sent again only if the server has said that it did not run it.
//   - A new connection has the user, database and protocol of the one that it replaces.
//   - A transaction that has lost a command or a WATCH is never executed.
package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/yoredb/yore/cmd/yore/internal/display"
	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

// A Format is a way to show replies.
type Format int

const (
	// Text is for people: quoted, escaped and numbered.
	Text Format = iota
	// Piped is Raw, but for the replies that Text shows as tables.
	Piped
	// Raw is the bytes of each value, and a newline.
	Raw
	// JSON is one line for each reply.
	JSON
)

// A Shell is one conversation with a server. Replies go to its output, and all
// else to its notices.
type Shell struct {
	session      session
	format       Format
	out, notices io.Writer
	manual       manual // nil until a server has given it
	prompting    bool
}

// New returns a shell that connects when it first needs to. The caller must Close it.
func New(server Server, format Format, out, notices io.Writer) *Shell {
	sh := &Shell{format: format, out: out, notices: notices}
	sh.session = session{Server: server, protocol: "3", notify: sh.notify, push: sh.showPush}
	return sh
}

// Close closes the connection.
func (sh *Shell) Close() { sh.session.disconnect() }

// A command is a name and its arguments. It is never empty.
type command []string

// is reports whether c starts with these words, in any case.
func (c command) is(words ...string) bool {
	for i, word := range words {
		if i >= len(c) || !strings.EqualFold(c[i], word) {
			return false
		}
	}
	return true
}

// streams reports whether the server goes on answering c for ever.
func (c command) streams() bool {
	return c.is("subscribe") || c.is("psubscribe") || c.is("ssubscribe") || c.is("monitor")
}

func (c command) unsubscribes() bool {
	return c.is("unsubscribe") || c.is("punsubscribe") || c.is("sunsubscribe")
}

func (c command) quits() bool { return len(c) == 1 && (c.is("quit") || c.is("exit")) }

// An errorReply is an error that the server sent. After any other error, a command may or may not have run.
type errorReply string

func (r errorReply) Error() string { return string(r) }

// firstError finds an error at any depth, as in the reply to EXEC.
func firstError(r wire.Reply) error {
	if r.Kind == wire.Failure {
		return errorReply(r.Text)
	}
	for _, item := range r.Items {
		if err := firstError(item); err != nil {
			return err
		}
	}
	return nil
}

func isErrorReply(err error, prefix string) bool {
	r, ok := errors.AsType[errorReply](err)
	return ok && strings.HasPrefix(string(r), prefix)
}

// Run runs one command. It fails if the reply is an error, or holds one.
func (sh *Shell) Run(ctx context.Context, words []string) error {
	return sh.explain(sh.run(ctx, words))
}

// explain adds what to do about a password.
func (sh *Shell) explain(err error) error {
	if isErrorReply(err, "NOAUTH") {
		return fmt.Errorf("the server at %s wants a password: give --requirepass, or set YORE_REQUIREPASS", sh.session.Addr)
	}
	return err
}

func (sh *Shell) run(ctx context.Context, c command) error {
	if c.is("help") && sh.format != JSON && sh.loadManual(ctx) {
		text, err := sh.manual.help(c[1:], sh.prompting)
		if err == nil {
			_, err = io.WriteString(sh.out, text)
		}
		return err
	}
	r, err := sh.session.do(ctx, c)
	if err != nil {
		return err
	}
	if err := sh.show(c, r); err != nil {
		return err
	}
	if err := firstError(r); err != nil || !c.streams() {
		return err
	}
	return sh.follow(ctx)
}

// follow shows a stream until ctx ends. Only closing the connection ends every kind.
func (sh *Shell) follow(ctx context.Context) error {
	defer sh.session.disconnect()
	if sh.prompting {
		sh.notify("listening; Ctrl-C stops")
	}
	for {
		r, err := sh.session.receive(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if err == nil {
			err = sh.show(nil, r)
		}
		if err != nil {
			return err
		}
	}
}

// show writes the reply to c. Outside JSON, an error is left for the caller to report.
func (sh *Shell) show(c command, r wire.Reply) error {
	var text []byte
	switch {
	case sh.format == JSON:
		text = append(appendJSON(nil, r), '\n')
	case r.Kind == wire.Failure && !sh.prompting:
		return nil
	case sh.format != Raw && isTable(c, r):
		text = table(r)
	case sh.format == Text || r.Kind == wire.Failure:
		text = appendText(nil, r, 0)
	default:
		text = appendRaw(nil, r)
	}
	_, err := sh.out.Write(text)
	return err
}

// showPush shows what answers no command, such as an invalidation. It stays out of
// the output, where a script counts on one reply for each command.
func (sh *Shell) showPush(r wire.Reply) { sh.notify("push: " + string(appendJSON(nil, r))) }

func (sh *Shell) notify(text string) { fmt.Fprintf(sh.notices, "(%s)\n", display.Escape(text)) }
