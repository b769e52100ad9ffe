package httpapi

import (
	"cmp"
	"net/http"
)

// heartbeat is how long, in milliseconds, a stream stays silent. It is also how
// long an idle one can outlast its user's rights.
const heartbeat = "5000"

// followChanges sends the pages of CHANGES as server-sent events, one to an entry.
// A cursor follows a whole page, so only a page's last event has an id: a client
// that resumes may see an entry again, but misses none.
func followChanges(x *exchange) error {
	args, err := x.changesCommand()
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
	for err == nil {
		var events []byte
		events, args[1] = appendEvents(x.buf, page)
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

func (x *exchange) changesCommand() ([][]byte, error) {
	args := argv("CHANGES", cmp.Or(x.r.Header.Get("Last-Event-ID"), x.time("after"), "now"))
	if match := x.query.Get("match"); match != "" {
		args = append(args, argv("MATCH", match)...)
	}
	switch x.query.Get("values") {
	case "true":
		return append(args, []byte("WITHVALUES")), nil
	case "false", "":
		return args, nil
	}
	return nil, badRequest("values must be true or false")
}

// appendEvents also returns a copy of the page's cursor. An empty page is an id
// alone, which moves a client's place and keeps the connection alive.
func appendEvents(dst []byte, page reply) (events, cursor []byte) {
	page.length()
	cursor = append(cursor, page.text()...)
	for left := page.length(); left > 0; left-- {
		dst = append(page.appendJSON(append(dst, "data: "...)), '\n')
		if left > 1 {
			dst = append(dst, '\n')
		}
	}
	return append(append(append(dst, "id: "...), cursor...), "\n\n"...), cursor
}

// stream sends part of a reply at once, and reports whether the client took it.
func (x *exchange) stream(part []byte) bool {
	x.prepare()
	_, err := x.w.Write(part)
	return err == nil && http.NewResponseController(x.w).Flush() == nil
}
