//go:build unix

package tests

import (
	"crypto/sha256"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/yoredb/yore/tests/internal/rig"
)

// fill writes the keys 1 to n.
func (c conn) fill(t *testing.T, n string) {
	t.Helper()
	reply, err := c.Do("EVAL", "for i=1,tonumber(ARGV[1]) do redis.call('SET',i,'a value of a common size') end return 1", "0", n)
	if check(t, err); reply.Int != 1 {
		t.Fatalf("filling answered %s", reply)
	}
}

func TestRepeatedSignalsLoseNothing(t *testing.T) {
	for _, appendOnly := range []string{"no", "yes"} {
		t.Run("appendonly "+appendOnly, func(t *testing.T) {
			work := newWorkDir(t)
			srv := work.serve("--appendonly", appendOnly)
			c := srv.dial()
			c.fill(t, "50000")
			check(t, srv.Signal(syscall.SIGHUP))
			c.expect("SET last v", "OK")
			check(t, srv.Signal(syscall.SIGTERM))
			_ = c.Send("SHUTDOWN") // the connection may have closed already
			eventually(t, "the server ends", func() bool { return srv.Signal(syscall.SIGTERM) != nil || srv.Signal(syscall.SIGINT) != nil })
			requireExit(t, srv.Process, 0)
			work.serve().dial().expect("DBSIZE", "(integer) 50001")
		})
	}
}

func TestSignalIsRefusedWhileTheOnlyCopyCannotBeSaved(t *testing.T) {
	work := newWorkDir(t)
	srv := work.serve("--appendonly", "no")
	c := srv.dial()
	c.expect("SET k v", "OK")
	folder := filepath.Join(work.dir, "yore-data")
	check(t, os.Rename(folder, folder+".away"))
	writeFile(t, folder, "in the way")
	check(t, srv.Signal(syscall.SIGTERM))
	eventually(t, "the server refuses to stop", func() bool { return strings.Contains(srv.Output(), "not shutting down") })
	c.expect("GET k", `"v"`)

	check(t, os.Remove(folder))
	check(t, os.Rename(folder+".away", folder))
	check(t, srv.Signal(syscall.SIGTERM))
	requireExit(t, srv.Process, 0)
	work.serve().dial().expect("GET k", `"v"`)
}

func TestClosedLogLosesNothing(t *testing.T) {
	work, port := newWorkDir(t), freePort(t)
	reader, writer, err := os.Pipe()
	check(t, err)
	check(t, reader.Close())
	cmd := exec.CommandContext(t.Context(), *binary, "serve", "--port", port, "--appendonly", "no")
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = work.dir, []string{}, writer, writer
	check(t, cmd.Start())
	check(t, writer.Close())
	srv := &server{Server: &rig.Server{Port: port}, t: t}
	eventually(t, "the server takes a write", func() bool {
		c, err := srv.Dial()
		if err != nil {
			return false
		}
		defer c.Close()
		reply, _ := c.Do("SET", "k", "v")
		return reply.String() == "OK"
	})
	check(t, cmd.Process.Signal(syscall.SIGTERM))
	check(t, cmd.Wait())
	work.serve().dial().expect("GET k", `"v"`)
}

// checksums returns the hash of every file below the working directory.
func (s *workDir) checksums() map[string][sha256.Size]byte {
	sums := make(map[string][sha256.Size]byte)
	check(s.t, filepath.WalkDir(s.dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			sums[path] = sha256.Sum256([]byte(readFile(s.t, path)))
		}
		return err
	}))
	return sums
}

// interruptLoad starts a server and sends it SIGTERM while it answers LOADING. It returns false
// if the load was over too soon for that.
func (s *workDir) interruptLoad(flags ...string) bool {
	t, port, httpPort := s.t, freePort(s.t), freePort(s.t)
	p, err := rig.Start(s.command(append([]string{"serve", "--port", port, "--http-port", httpPort}, flags...)...))
	srv := s.killAtEnd(&rig.Server{Process: p, Port: port}, err)
	var pong string
	eventually(t, "the port answers", func() bool {
		c, err := srv.Dial()
		if err == nil {
			defer c.Close()
			reply, _ := c.Do("PING")
			pong = reply.String()
		}
		return pong != ""
	})
	status := func(path string) int {
		response, err := http.Get("http://127.0.0.1:" + httpPort + path)
		check(t, err)
		check(t, response.Body.Close())
		return response.StatusCode
	}
	alive, ready, info := status("/healthz"), status("/readyz"), srv.dial().do("INFO persistence").Text
	check(t, srv.Signal(syscall.SIGTERM))
	requireExit(t, p, 0)
	if strings.Contains(p.Output(), "loaded the data") {
		return false
	}
	mentions(t, pong, "LOADING")
	mentions(t, info, "loading:1", "loading_loaded_perc:")
	if alive != http.StatusOK || ready != http.StatusServiceUnavailable {
		t.Errorf("while loading, /healthz answered %d and /readyz %d", alive, ready)
	}
	return true
}

func TestSignalEndsTheLoadAndChangesNoFile(t *testing.T) {
	work := newWorkDir(t)
	srv := work.serve()
	srv.dial().fill(t, "300000")
	srv.stop()
	for _, flags := range [][]string{nil, {"--cluster-enabled", "yes", "--cluster-port", freePort(t)}} {
		var before map[string][sha256.Size]byte
		eventually(t, "a load is interrupted", func() bool {
			before = work.checksums()
			return work.interruptLoad(flags...)
		})
		if !maps.Equal(before, work.checksums()) {
			t.Errorf("with %q, the files changed", flags)
		}
	}
	work.serve().dial().expect("DBSIZE", "(integer) 300000")
}
