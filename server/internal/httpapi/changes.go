package httpapi

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/text/timespec"
)

// heartbeat is how long, in milliseconds, a stream stays silent. It is also how
// long an idle one can outlast its user's rights.
const heartbeat = "5000"

// followChanges sends the pages of CHANGES as server-sent events, one to an entry.
func followChanges(x *exchange) error {
	var at streamPosition
	args, err := x.changesCommand(&at)
	if err != nil {
		return err
	}
	page, err := x.do(args...) // without BLOCK, so that the header does not wait
	if err != nil {
		return err
	}
	h := x.w.Header()
	h.Set("Content-Type", "text/event-stream")
	h.Set("Cache-Control", "no-store")
	h.Set("X-Accel-Buffering", "no") // or nginx holds the events back
	if x.r.Method == http.MethodHead {
		return nil
	}
	args = append(args, argv("BLOCK", heartbeat)...)
	x.started = true
	for err == nil {
		x.prepare()
		var events []byte
		events, args[1] = x.appendEvents(x.buf, &at, page)
		if !x.stream(events) || x.client.Left() {
			return nil
		}
		// The password may have changed during the wait.
		if page, err = x.do(args...); err == nil {
			err = x.signIn()
		}
	}
	if !x.client.Left() {
		x.stream(append(appendError(append(x.buf, "event: error\ndata: "...), err.Error()), "\n\n"...))
	}
	return nil
}

func (x *exchange) changesCommand(at *streamPosition) ([][]byte, error) {
	start, err := at.resume(cmp.Or(x.r.Header.Get("Last-Event-ID"), x.time("after"), "now"))
	if err != nil {
		return nil, err
	}
	args := argv("CHANGES", start)
	if match := x.query.Get("match"); match != "" {
		args = append(args, argv("MATCH", match)...)
	}
	return x.withValues(args)
}

// withValues adds WITHVALUES to a command, if the parameter values asks for it.
func (x *exchange) withValues(args [][]byte) ([][]byte, error) {
	switch x.query.Get("values") {
	case "true":
		return append(args, []byte("WITHVALUES")), nil
	case "false", "":
		return args, nil
	}
	return nil, badRequest("values must be true or false")
}

// A streamPosition is how far a stream has come within a commit. A cursor of CHANGES follows a
// whole page, so an event inside a page uses its position as its id: "<time>~2" resumes from just
// before that time, and skips two entries.
type streamPosition struct {
	time string // of the commit
	seen int    // entries of it so far
	sent int    // entries of it that the client had before this stream
}

// resume returns where CHANGES is to start, given a time, a cursor or an id.
func (p *streamPosition) resume(after string) (string, error) {
	when, count, isPlace := strings.Cut(after, "~")
	if !isPlace {
		return after, nil
	}
	t, badTime := timespec.Parse([]byte(when), 0)
	n, badCount := strconv.Atoi(count)
	if badTime != nil || badCount != nil || timespec.Format(t) != when {
		return "", badRequest("%s is not the id of an event", quoted(after))
	}
	p.time, p.sent = when, n
	return timespec.Format(t - 1), nil
}

// appendEvents also returns a copy of the page's cursor. An empty page is an id
// alone, which moves a client on and keeps the connection alive.
func (x *exchange) appendEvents(dst []byte, p *streamPosition, page reply) (events, cursor []byte) {
	page.length()
	cursor = bytes.Clone(page.text())
	for left := page.length(); left > 0; left-- {
		entry := page
		field := page.field("time")
		if when := field.text(); string(when) != p.time {
			*p = streamPosition{time: string(when)}
		}
		if p.seen++; p.seen <= p.sent {
			continue
		}
		dst = append(x.appendJSON(append(dst, "data: "...), &entry), '\n')
		if left > 1 {
			dst = fmt.Appendf(dst, "id: %s~%d\n\n", p.time, p.seen)
		}
	}
	return fmt.Appendf(dst, "id: %s\n\n", cursor), cursor
}

// stream sends part of a reply at once, and reports whether the client took it.
func (x *exchange) stream(part []byte) bool {
	x.prepare()
	_, err := x.w.Write(part)
	return err == nil && http.NewResponseController(x.w).Flush() == nil
}
