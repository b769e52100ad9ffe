package httpapi

import (
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/server/internal/engine"
)

// An exchange is one request and its reply.
type exchange struct {
	api    *api
	route  *route
	client *client
	w      http.ResponseWriter
	r      *http.Request

	// Set for a route of users.
	session *engine.StatelessSession
	query   url.Values

	key     []byte // of a route with {key}
	probe   engine.Probe
	prompt  bool   // it has not waited, so the deadline that net/http set will do
	buf     []byte // empty storage for the reply
	status  int    // of a reply that is not 200, set before its body is made
	started bool   // the header is settled, and the body may follow in parts
}

// maxKeptBuffer bounds what a connection keeps between requests.
const maxKeptBuffer = 16 << 10

// run serves a request that has found its route.
func (a *api) run(rt *route, w http.ResponseWriter, r *http.Request) {
	c := clientOf(r)
	x := &c.exchange
	*x = exchange{api: a, route: rt, client: c, w: w, r: r, buf: x.buf}
	err := x.admit(rt.who)
	if err == nil && rt.keyed {
		x.key = []byte(r.URL.Path[len(rt.prefix) : len(r.URL.Path)-len(rt.suffix)])
	}
	if err == nil {
		err = rt.serve(x)
	}
	if err != nil {
		x.prepare()
		writeError(w, r, x.redirect(err))
	}
	if x.session != nil {
		x.session.Leave()
	}
	*x = exchange{buf: x.buf}
}

func (x *exchange) parseQuery() (err error) {
	if x.r.URL.RawQuery == "" {
		return nil
	}
	if x.query, err = url.ParseQuery(x.r.URL.RawQuery); err != nil {
		return badRequest("the query is not well formed: %v", err)
	}
	for name, values := range x.query {
		if name != "db" && !slices.Contains(x.route.query, name) {
			return badRequest("unknown parameter %s: this route takes %s", quoted(name), listed(append([]string{"db"}, x.route.query...)))
		}
		if len(values) > 1 {
			return badRequest("the parameter %s is given twice", name)
		}
	}
	return nil
}

// prepare comes before a reply. The client's time to take it starts now, since a
// command may have waited for long.
func (x *exchange) prepare() {
	if !x.prompt {
		_ = x.client.conn.SetWriteDeadline(time.Now().Add(x.api.server.timeouts.reply)) // if it is closed, the write fails too
	}
	if x.client.Closing() {
		x.w.Header().Set("Connection", "close")
	}
}

// send replies with JSON that was appended to x.buf.
func (x *exchange) send(status int, body []byte) error {
	if body = append(body, '\n'); x.started {
		_, _ = x.w.Write(body) // a client that has left cannot be told
	} else {
		x.prepare()
		writeJSON(x.w, status, body)
	}
	if cap(body) <= maxKeptBuffer {
		x.buf = body[:0]
	}
	return nil
}

// Shared between replies, so nothing may edit them.
var jsonType, noSniff = []string{"application/json"}, []string{"nosniff"}

// bufferedByHTTP is the size up to which net/http finds a reply's length itself.
const bufferedByHTTP = 2048

func setJSONHeaders(w http.ResponseWriter) {
	h := w.Header()
	h["Content-Type"], h["X-Content-Type-Options"] = jsonType, noSniff
}

func writeJSON(w http.ResponseWriter, status int, body []byte) {
	setJSONHeaders(w)
	if len(body) > bufferedByHTTP {
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	}
	w.WriteHeader(status)
	_, _ = w.Write(body) // a client that has left cannot be told
}

// spacedOffset matches the end of a time whose + was not encoded, and so became a space.
var spacedOffset = regexp.MustCompile(`(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$`)

// time returns a parameter that holds a time.
func (x *exchange) time(name string) string {
	text := x.query.Get(name)
	if !strings.Contains(text, " ") {
		return text
	}
	return spacedOffset.ReplaceAllString(text, "$1+$2")
}

// The sizes of a page of keys or versions.
const (
	defaultLimit = 1000
	maxLimit     = 5000
)

func (x *exchange) limit() (int, error) {
	if x.query.Get("limit") == "" {
		return defaultLimit, nil
	}
	n, err := strconv.Atoi(x.query.Get("limit"))
	if err != nil || n < 1 || n > maxLimit {
		return 0, badRequest("limit must be between 1 and %d", maxLimit)
	}
	return n, nil
}
