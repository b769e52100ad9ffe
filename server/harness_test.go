package server

import (
	"log/slog"
	"maps"
	"net"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/testutil/logtest"
	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// A rig is a server on a fake machine.
type rig struct {
	*Server
	t        *testing.T
	fake     *machine.Fake
	settings map[string]string
	wrap     func(net.Listener) net.Listener // may be nil
	logged   logtest.Buffer
	conns    []*wiretest.Conn
}

// newRig returns a rig whose server has not started.
func newRig(t *testing.T, settings map[string]string) *rig {
	r := &rig{t: t, fake: machine.NewFake(), settings: map[string]string{"dir": "/data"}}
	maps.Copy(r.settings, settings)
	t.Cleanup(func() {
		if err := r.stop(); err != nil {
			t.Errorf("shutting down: %v", err)
		}
	})
	return r
}

func startRig(t *testing.T, settings map[string]string) *rig {
	r := newRig(t, settings)
	r.start()
	return r
}

func listenLocally(t *testing.T) net.Listener {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func (r *rig) start() {
	r.t.Helper()
	l := listenLocally(r.t)
	if r.wrap != nil {
		l = r.wrap(l)
	}
	log := slog.New(slog.NewTextHandler(&r.logged, &slog.HandlerOptions{Level: slog.LevelDebug}))
	var err error
	if r.Server, err = Start(Options{Settings: r.settings, Logger: log, Listener: l, machine: r.fake.Machine()}); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) stop() error {
	for _, c := range r.conns {
		c.Close()
	}
	s := r.Server
	if r.Server, r.conns = nil, nil; s == nil {
		return nil
	}
	return s.Shutdown()
}

func (r *rig) dial() *wiretest.Conn {
	r.t.Helper()
	c := dial(r.t, "tcp", r.Addr())
	r.conns = append(r.conns, c)
	return c
}

func dial(t *testing.T, network, address string) *wiretest.Conn {
	t.Helper()
	c, err := wiretest.Dial(network, address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

func do(t *testing.T, c *wiretest.Conn, args ...string) wiretest.Reply {
	t.Helper()
	reply, err := c.Do(args...)
	if err != nil {
		t.Fatalf("%s: %v", args[0], err)
	}
	return reply
}

func expect(t *testing.T, c *wiretest.Conn, want string, args ...string) {
	t.Helper()
	if got := do(t, c, args...).String(); got != want {
		t.Fatalf("%q answered %s, want %s", args, got, want)
	}
}

// eventually waits for what another goroutine is about to do.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}
