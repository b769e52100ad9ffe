package server

import (
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// A trickListener changes what Accept returns.
type trickListener struct {
	net.Listener
	accept func(net.Listener) (net.Conn, error)
}

func (l trickListener) Accept() (net.Conn, error) { return l.accept(l.Listener) }

func (r *rig) startAccepting(accept func(net.Listener) (net.Conn, error)) {
	r.wrap = func(l net.Listener) net.Listener { return trickListener{l, accept} }
	r.start()
}

// A farConn is a loopback connection that claims to come from elsewhere.
type farConn struct{ net.Conn }

func (farConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 7), Port: 5000} }

func expectClosed(t *testing.T, c *wiretest.Conn) {
	t.Helper()
	if reply, err := c.Receive(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the connection is open: %.80s, %v", reply, err)
	}
}

func (r *rig) awaitLog(text string) {
	r.t.Helper()
	eventually(r.t, "the log says "+text, func() bool { return strings.Contains(r.logged.String(), text) })
}

func TestProtectedMode(t *testing.T) {
	for _, tc := range []struct{ name, value, want string }{
		{"protected-mode", "yes", "(error) " + protectedMode},
		{"protected-mode", "no", "PONG"},
		{"requirepass", "secret", "(error) NOAUTH Authentication required."},
	} {
		r := newRig(t, map[string]string{tc.name: tc.value})
		r.startAccepting(func(l net.Listener) (net.Conn, error) {
			conn, err := l.Accept()
			return farConn{conn}, err
		})
		c := r.dial()
		if expect(t, c, tc.want, "PING"); tc.value == "yes" {
			expectClosed(t, c)
		}
	}
}

func TestMaxClients(t *testing.T) {
	r := startRig(t, map[string]string{"maxclients": "1"})
	first := r.dial()
	expect(t, first, "PONG", "PING")
	second := r.dial()
	expect(t, second, "(error) "+tooManyClients, "PING")
	expectClosed(t, second)
	if info := do(t, first, "INFO", "stats").Text; !strings.Contains(info, "rejected_connections:1\r\n") {
		t.Errorf("the rejection is not counted:\n%s", info)
	}
	first.Close()
	eventually(t, "there is room", func() bool { return do(t, r.dial(), "PING").Text == "PONG" })
}

func TestAcceptOutlivesErrors(t *testing.T) {
	var calls atomic.Int32
	r := newRig(t, nil)
	r.startAccepting(func(l net.Listener) (net.Conn, error) {
		if calls.Add(1) <= 2 {
			return nil, errors.New("too many open files")
		}
		return l.Accept()
	})
	expect(t, r.dial(), "PONG", "PING")
	r.awaitLog("retry_in=10ms")
}

func TestShutdownAnswersWhatItHasRun(t *testing.T) {
	r := startRig(t, nil)
	c := r.dial()
	if err := c.SendRaw(strings.Repeat("INCR n\r\n", 5000)); err != nil {
		t.Fatal(err)
	}
	last, err := c.Receive()
	stopped := make(chan error)
	go func() { stopped <- r.Shutdown() }()
	for reply := last; err == nil; reply, err = c.Receive() {
		last = reply
	}
	c.Close()
	if err := <-stopped; err != nil {
		t.Fatal(err)
	}
	r.start()
	expect(t, r.dial(), strconv.Quote(last.Text), "GET", "n")
}

func TestShutdownCommandFreesTheFolderBeforeItHangsUp(t *testing.T) {
	r := startRig(t, nil)
	old, c := r.Server, r.dial()
	if err := c.SendRaw("SET a 1\r\nSHUTDOWN\r\nSET a 2\r\n"); err != nil {
		t.Fatal(err)
	}
	if reply, err := c.Receive(); reply.Text != "OK" {
		t.Fatalf("SET answered %s, %v", reply, err)
	}
	expectClosed(t, c)
	r.start()
	expect(t, r.dial(), `"1"`, "GET", "a")
	if err := old.Wait(); err != nil {
		t.Fatal(err)
	}
}

func TestHTTPIsDropped(t *testing.T) {
	r := startRig(t, nil)
	for _, request := range []string{"POST / HTTP/1.1\r\n", "PUT / HTTP/1.1\r\nhost: localhost\r\n"} {
		c := r.dial()
		if err := c.SendRaw(request + "\r\nSET planted 1\r\n"); err != nil {
			t.Fatal(err)
		}
		expectClosed(t, c)
	}
	expect(t, r.dial(), "(nil)", "GET", "planted")
}

func TestOneReplyOverTheOutputLimit(t *testing.T) {
	r := startRig(t, map[string]string{"client-output-buffer-limit": "1mb"})
	c := r.dial()
	expect(t, c, "(integer) 400001", "SETRANGE", "big", "400000", "x")
	if reply := do(t, c, "MGET", "big", "big", "big"); !strings.Contains(reply.Text, "larger than client-output-buffer-limit") {
		t.Errorf("got %.100s", reply)
	}
	expect(t, c, "PONG", "PING")
}

func TestClientThatNeverReads(t *testing.T) {
	for limit, want := range map[string]string{"normal 2mb 0 0": "passed the output limit", "normal 0 1mb 10": "soft output limit"} {
		r := startRig(t, map[string]string{"client-output-buffer-limit": limit})
		c := r.dial()
		expect(t, c, "(integer) 1000001", "SETRANGE", "big", "1000000", "x")
		if err := c.SendRaw(strings.Repeat("GET big\r\n", 64)); err != nil {
			t.Fatal(err)
		}
		eventually(t, "the client is dropped", func() bool {
			r.fake.Clock.Advance(6 * time.Second)
			r.housekeep()
			return strings.Contains(r.logged.String(), want)
		})
		expect(t, r.dial(), "PONG", "PING")
	}
}

func TestLogFollowsLevelAndHidesPasswords(t *testing.T) {
	r := startRig(t, map[string]string{"loglevel": "warning", "requirepass": "first-secret"})
	if text := r.logged.String(); text != "" {
		t.Errorf("logged below the level: %s", text)
	}
	c := r.dial()
	do(t, c, "AUTH", "wrong-secret")
	expect(t, c, "OK", "AUTH", "first-secret")
	expect(t, c, "OK", "CONFIG", "SET", "loglevel", "debug", "requirepass", "second-secret")
	if err := r.stop(); err != nil {
		t.Fatal(err)
	}
	if text := r.logged.String(); !strings.Contains(text, "shutting down") || strings.Contains(text, "secret") {
		t.Errorf("the log is\n%s", text)
	}
}

func startReal(settings map[string]string) (*Server, error) {
	return Start(Options{Settings: settings, Logger: slog.New(slog.DiscardHandler)})
}

func TestTakenPortFailsBeforeTheFolderIsMade(t *testing.T) {
	l := listenLocally(t)
	defer l.Close()
	_, port, _ := net.SplitHostPort(l.Addr().String())
	dir := filepath.Join(t.TempDir(), "data")
	_, err := startReal(map[string]string{"bind": "127.0.0.1", "port": port, "dir": dir})
	if err == nil || !strings.Contains(err.Error(), "already in use") {
		t.Errorf("Start returned %v", err)
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("the data folder was made")
	}
}

func TestUnixSocketAndEphemeralFolder(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	stale, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	settings := map[string]string{"port": "0", "unixsocket": path, "unixsocketperm": "600", "ephemeral": "yes"}
	if _, err := startReal(settings); err == nil || !strings.Contains(err.Error(), "another server") {
		t.Fatalf("with the socket in use, Start returned %v", err)
	}
	stale.SetUnlinkOnClose(false)
	stale.Close()

	s, err := startReal(settings)
	if err != nil {
		t.Fatal(err)
	}
	if info, err := os.Stat(path); runtime.GOOS != "windows" && (err != nil || info.Mode().Perm() != 0o600) {
		t.Errorf("the socket is %v, %v", info, err)
	}
	c := dial(t, "unix", s.Addr())
	expect(t, c, "OK", "SET", "a", "1")
	if client := do(t, c, "HISTORY", "a").Elems[0].Field("client").Text; client != "default@unix" {
		t.Errorf("the client is %s", client)
	}
	dir := do(t, c, "CONFIG", "GET", "dir").Field("dir").Text
	c.Close()
	if err := s.Shutdown(); err != nil {
		t.Fatal(err)
	}
	for _, left := range []string{path, dir} {
		if _, err := os.Stat(left); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("%s is left behind: %v", left, err)
		}
	}
}
