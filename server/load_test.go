package server

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/all"
)

const loadingReply = "(error) LOADING Redis is loading the dataset in memory"

// A heldDisk holds up reads once enough has been read for a load to count as long.
type heldDisk struct {
	vfs.FS
	read    atomic.Int64
	release chan struct{}
}

type heldDir struct {
	vfs.Dir
	disk *heldDisk
}

type heldFile struct {
	vfs.File
	disk *heldDisk
}

func (d *heldDisk) Open(path string, create bool) (vfs.Dir, error) {
	if strings.HasSuffix(path, "raft") && create {
		return vfs.NewMem().Open(path, create) // a disk in memory has one folder
	}
	dir, err := d.FS.Open(path, create)
	return heldDir{dir, d}, err
}

func (d heldDir) Open(name string, write bool) (vfs.File, error) {
	f, err := d.Dir.Open(name, write)
	return heldFile{f, d.disk}, err
}

func (f heldFile) ReadAt(p []byte, offset int64) (int, error) {
	if f.disk.read.Load() > 2*shortLoadBytes {
		<-f.disk.release
	}
	n, err := f.File.ReadAt(p, offset)
	f.disk.read.Add(int64(n))
	return n, err
}

// A heldLoad is a server that stays in the middle of its load until finish.
type heldLoad struct {
	addr   string
	finish func() error // returns what StartContext did
}

// holdLoad fills the rig's folder, with key:0 among others, and restarts its server with more settings.
func (r *rig) holdLoad(ctx context.Context, settings map[string]string) heldLoad {
	r.start()
	c := r.dial()
	for i := range 100 {
		expect(r.t, c, "OK", "SET", "key:"+strconv.Itoa(i), strings.Repeat("v", 100_000))
	}
	if err := r.stop(); err != nil {
		r.t.Fatal(err)
	}
	maps.Copy(r.settings, settings)
	l, m := listenLocally(r.t), r.fake.Machine()
	disk := &heldDisk{FS: m.FS, release: make(chan struct{})}
	m.FS = disk
	started := make(chan error)
	go func() {
		s, err := StartContext(ctx, Options{Settings: r.settings, Logger: slog.New(slog.NewTextHandler(&r.logged, nil)), Listener: l, machine: m})
		r.Server = s
		started <- err
	}()
	return heldLoad{l.Addr().String(), func() error {
		close(disk.release)
		return <-started
	}}
}

func clusterSettings(t *testing.T) map[string]string {
	l := listenLocally(t)
	defer l.Close()
	return map[string]string{"cluster-enabled": "yes", "bind": "127.0.0.1", "cluster-port": strconv.Itoa(l.Addr().(*net.TCPAddr).Port)}
}

func TestConnectionsWorkDuringAndAfterTheLoad(t *testing.T) {
	r := newRig(t, nil)
	load := r.holdLoad(t.Context(), map[string]string{"requirepass": "secret", "notify-keyspace-events": "KEA"})
	c, subscriber := dial(t, "tcp", load.addr), dial(t, "tcp", load.addr)
	expect(t, c, "(error) NOAUTH Authentication required.", "PING")
	expect(t, c, loadingReply, "NOW")
	expect(t, c, "OK", "AUTH", "secret")
	expect(t, subscriber, "OK", "AUTH", "secret")
	do(t, subscriber, "SUBSCRIBE", "news")
	for _, refused := range []string{"PING", "GET key:0", "SET k v", "WATCH k", "EVAL return 0", "HISTORY k", "SAVE", "DBSIZE"} {
		expect(t, c, loadingReply, strings.Fields(refused)...)
	}
	expect(t, c, "OK", "CLIENT", "SETNAME", "early")
	expect(t, c, "OK", "CONFIG", "SET", "maxmemory", "1", "maxmemory-policy", "noeviction")
	expect(t, c, "(integer) 1", "PUBLISH", "news", "soon")
	info := do(t, c, "INFO").Text
	for _, field := range []string{"loading:1", "loading_start_time:", "loading_total_bytes:", "loading_loaded_perc:", "loading_eta_seconds:"} {
		if !strings.Contains(info, "\n"+field) {
			t.Errorf("INFO lacks %s:\n%s", field, info)
		}
	}

	if err := load.finish(); err != nil {
		t.Fatal(err)
	}
	expect(t, c, `"early"`, "CLIENT", "GETNAME")
	expect(t, c, "(integer) 100", "DBSIZE")
	expect(t, c, "(error) OOM command not allowed when used memory > 'maxmemory'.", "SET", "k", "v")
	expect(t, c, "(integer) 1", "PUBLISH", "news", "now")
	if info := do(t, c, "INFO").Text; !strings.Contains(info, "\nloading:0") || strings.Contains(info, "loading_") {
		t.Errorf("INFO still tells of the load:\n%s", info)
	}
}

// A handler that waited for the store would hang here.
func TestNoCommandWaitsForTheLoad(t *testing.T) {
	for name, settings := range map[string]map[string]string{"single": nil, "node": clusterSettings(t)} {
		t.Run(name, func(t *testing.T) {
			load := newRig(t, nil).holdLoad(t.Context(), settings)
			for _, cmd := range all.Table().All() {
				if cmd.Has(command.Loading) && cmd.Name != "shutdown" && cmd.Name != "pause" {
					tryWhileLoading(t, dial(t, "tcp", load.addr), cmd)
				}
			}
			c := dial(t, "tcp", load.addr)
			expect(t, c, "OK", "CLIENT", "TRACKING", "ON", "BCAST")
			expect(t, c, "OK", "MULTI")
			expect(t, c, "QUEUED", "INFO")
			expect(t, c, loadingReply, "EXEC")
			if err := load.finish(); err != nil {
				t.Fatal(err)
			}
			expect(t, c, "PONG", "PING")
		})
	}
}

func tryWhileLoading(t *testing.T, c *wiretest.Conn, cmd *command.Command) {
	defer c.Close()
	argv := strings.Split(cmd.FullName, "|")
	for len(argv) < max(cmd.Arity, -cmd.Arity) {
		argv = append(argv, "0")
	}
	if reply := do(t, c, argv...).String(); strings.Contains(reply, string(command.ErrInternal)) {
		t.Errorf("%q answered %s", argv, reply)
	}
}

func TestStoppingEndsTheLoad(t *testing.T) {
	for _, how := range []string{"context", "SHUTDOWN"} {
		t.Run(how, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			r := newRig(t, nil)
			load := r.holdLoad(ctx, nil)
			c := dial(t, "tcp", load.addr)
			expect(t, c, loadingReply, "PING")
			if how == "context" {
				cancel()
			} else {
				if err := dial(t, "tcp", load.addr).Send("SHUTDOWN"); err != nil {
					t.Fatal(err)
				}
				eventually(t, "the server begins to stop", func() bool { return strings.Contains(r.logged.String(), "before the data has loaded") })
			}
			if err := load.finish(); !errors.Is(err, context.Canceled) {
				t.Fatalf("Start returned %v", err)
			}
			r.start()
			expect(t, r.dial(), "(integer) 100", "DBSIZE")
		})
	}
}
