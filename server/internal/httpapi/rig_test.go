package httpapi

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/testutil/logtest"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/server/internal/command/all"
	"github.com/yoredb/yore/server/internal/engine"
)

// A rig is an HTTP server with an engine on a fake machine. Its fields may be
// changed before start.
type rig struct {
	*Server
	t        testing.TB
	fake     *machine.Fake
	cfg      Config
	timeouts timeouts
	wrap     func(net.Conn) net.Conn
	addr     string
	logged   logtest.Buffer
	*conn    // the usual one
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newRig(t testing.TB) *rig {
	r := &rig{t: t, fake: machine.NewFake(), timeouts: defaultTimeouts, wrap: func(c net.Conn) net.Conn { return c }}
	options := func(v *settings.Values) storage.Options {
		return storage.Options{Logger: slog.New(slog.DiscardHandler), Limits: kv.Limits{
			Capacity: v.Capacity, Policy: kv.Policy(v.MaxMemoryPolicy), DefaultTTL: v.DefaultTTL, MaxTTL: v.MaxTTL,
		}}
	}
	values, log := settings.Defaults(), slog.New(slog.DiscardHandler)
	db := must(persistence.Open(*r.fake.Machine(), "/data", options(&values)))
	t.Cleanup(func() { _ = db.CloseWithoutSnapshot() })
	r.cfg = Config{
		Engine: engine.New(engine.Config{
			Commands: all.Table(), DB: db, Settings: values, Access: must(engine.LoadAccess(all.Table(), &values, log)), Log: log,
			Apply: func(v *settings.Values) { db.Configure(options(v)) },
		}),
		ReserveClient: func(net.Conn) (func(), bool) { return func() {}, true },
	}
	return r
}

type wrappingListener struct {
	net.Listener
	wrap func(net.Conn) net.Conn
}

func (l wrappingListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.wrap(c), nil
}

// listen leaves the server loading.
func (r *rig) listen() {
	l := wrappingListener{must(net.Listen("tcp", "127.0.0.1:0")), r.wrap}
	r.addr = l.Addr().String()
	r.Server = start([]net.Listener{l}, nil, slog.New(slog.NewTextHandler(&r.logged, nil)), r.timeouts)
	r.t.Cleanup(func() { r.Stop(time.Minute) })
	r.conn = r.dial()
}

func (r *rig) start() *rig {
	r.listen()
	r.Open(r.cfg)
	return r
}

// A conn sends requests exactly as they are written.
type conn struct {
	t      testing.TB
	socket net.Conn
	in     *bufio.Reader
}

func (r *rig) dial() *conn {
	socket := must(net.Dial("tcp", r.addr))
	r.t.Cleanup(func() { socket.Close() })
	must(0, socket.SetDeadline(time.Now().Add(time.Minute)))
	return &conn{r.t, socket, bufio.NewReader(socket)}
}

// ask sends "METHOD path body".
func (c *conn) ask(request string, headers ...string) {
	method, rest, _ := strings.Cut(request, " ")
	path, body, _ := strings.Cut(rest, " ")
	head := strings.Join(append(headers, ""), "\r\n")
	if !strings.Contains(head, "Host:") {
		head += "Host: localhost\r\n"
	}
	fmt.Fprintf(c.socket, "%s %s HTTP/1.1\r\n%sContent-Length: %d\r\n\r\n%s", method, path, head, len(body), body)
}

func (c *conn) receive(method string) *http.Response {
	c.t.Helper()
	res, err := http.ReadResponse(c.in, &http.Request{Method: method})
	if err != nil {
		c.t.Fatal(err)
	}
	return res
}

func (c *conn) do(request string, headers ...string) (*http.Response, string) {
	c.t.Helper()
	c.ask(request, headers...)
	res := c.receive(strings.Fields(request)[0])
	return res, strings.TrimSuffix(string(must(io.ReadAll(res.Body))), "\n")
}

// expect returns the body.
func (c *conn) expect(status int, request string, headers ...string) string {
	c.t.Helper()
	res, body := c.do(request, headers...)
	if res.StatusCode != status {
		c.t.Fatalf("%.200s answered %d %.200s, want %d", request, res.StatusCode, body, status)
	}
	return body
}

func commandRequest(words string) string {
	return fmt.Sprintf(`POST /v1/command {"args":%s}`, must(json.Marshal(strings.Fields(words))))
}

func (c *conn) run(words string) string {
	c.t.Helper()
	return c.expect(200, commandRequest(words))
}

// awaitEnd reads until the server closes the connection.
func (c *conn) awaitEnd() string {
	c.t.Helper()
	rest, err := io.ReadAll(c.in)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatal("the connection stayed open")
	}
	return string(rest)
}

func decode[T any](body string) (v T) {
	must(0, json.Unmarshal([]byte(body), &v))
	return v
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from %s", part, text)
		}
	}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}
