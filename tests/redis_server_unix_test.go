//go:build unix

package tests

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

// asRedisServer returns a command that runs the binary under that name, on loopback.
func (s *workDir) asRedisServer(args ...string) rig.Command {
	link := filepath.Join(s.t.TempDir(), "redis-server")
	check(s.t, os.Symlink(*binary, link))
	c := s.command(append(args, "--bind", "127.0.0.1")...)
	c.Args[0] = link
	return c
}

func (s *workDir) redisServer(args ...string) *server {
	s.t.Helper()
	return s.killAtEnd(rig.Serve(s.asRedisServer(args...)))
}

func (s *workDir) runRedisServer(status int, args ...string) string {
	s.t.Helper()
	p, err := rig.Start(s.asRedisServer(args...))
	check(s.t, err)
	requireExit(s.t, p, status)
	return p.Output()
}

func TestStockRedisConfKeepsEveryWrite(t *testing.T) {
	w := newWorkDir(t)
	check(t, os.Chmod(w.dir, 0o755))
	writeFile(t, filepath.Join(w.dir, "redis.conf"), "appendonly no\nsave 60 1\nhz 20\n")
	writeFile(t, filepath.Join(w.dir, ".env"), "YORE_HZ=nonsense\n")
	w.env = []string{"YORE_HZ=30", "MEMORY=nonsense"}
	srv := w.redisServer("redis.conf")
	c := srv.dial()
	c.expect("SET k 1", "OK")
	mentions(t, c.do("CONFIG GET hz").Elems[1].Text, "20")
	mentions(t, c.do("CONFIG REWRITE").Text, "never writes it")
	eventually(t, "it says that it is ready", func() bool { return strings.Contains(srv.Output(), "* Ready to accept connections") })
	srv.Kill()

	w.redisServer("redis.conf").dial().expect("GET k", `"1"`)
	if info, err := os.Stat(w.dir); err != nil || info.Mode().Perm() != 0o755 {
		t.Errorf("the folder is now %v, %v", info.Mode(), err)
	}
}

func TestCacheSavesOnlyWhenAsked(t *testing.T) {
	w := newWorkDir(t)
	srv := w.redisServer("--save", "")
	mentions(t, srv.Output(), "history are off", "appendonly yes")
	c := srv.dial()
	mentions(t, c.do("HISTORY k").Text, `save ""`, "appendonly yes")
	c.expect("SET saved 1", "OK")
	c.expect("SAVE", "OK")
	c.expect("SET lost 1", "OK")
	check(t, srv.Signal(syscall.SIGTERM))
	requireExit(t, srv.Process, 0)

	srv = w.redisServer("--save", "")
	srv.dial().expect("SET lost 1", "OK")
	srv.stop()

	c = w.redisServer("--save", "").dial()
	c.expect("GET saved", `"1"`)
	c.expect("GET lost", "(nil)")

	second := w.redisServer("--save", "")
	c = second.dial()
	c.expect("SET k 1", "OK")
	if reply := c.do("SAVE"); !reply.IsError() {
		t.Errorf("SAVE without a folder gives %v", reply)
	}
	c.expect("INCR k", "(integer) 2")
	second.stop()
}

func TestDaemon(t *testing.T) {
	w := newWorkDir(t)
	args := []string{"--daemonize", "yes", "--pidfile", "pid", "--logfile", "log", "--port", freePort(t)}
	pidFile, logFile := filepath.Join(w.dir, "pid"), filepath.Join(w.dir, "log")
	w.runRedisServer(0, args...)
	written := readFile(t, pidFile)
	pid, err := strconv.Atoi(strings.TrimSpace(written))
	check(t, err)
	daemon, err := os.FindProcess(pid)
	check(t, err)
	t.Cleanup(func() { _ = daemon.Kill() })

	mentions(t, w.runRedisServer(1, args...), "already in use")
	mentions(t, readFile(t, pidFile), written)

	check(t, os.Rename(logFile, logFile+".1"))
	check(t, daemon.Signal(syscall.SIGTERM))
	eventually(t, "the pid file is gone", func() bool { _, err := os.Stat(pidFile); return err != nil })
	mentions(t, readFile(t, logFile), "Shutting down")
}

func TestSystemdIsNotified(t *testing.T) {
	w := newWorkDir(t)
	path := filepath.Join(w.dir, "n")
	systemd, err := net.ListenPacket("unixgram", path)
	check(t, err)
	defer systemd.Close()
	check(t, systemd.SetDeadline(time.Now().Add(rig.Patience)))
	await := func(state string) {
		for message := make([]byte, 256); !strings.Contains(string(message), state); {
			_, _, err := systemd.ReadFrom(message)
			check(t, err)
		}
	}
	w.env = []string{"NOTIFY_SOCKET=" + path}
	srv := w.redisServer("--supervised", "auto", "--daemonize", "yes", "--pidfile", "pid")
	await("READY=1")
	mentions(t, srv.dial().do("INFO server").Text, "process_supervised:systemd")
	check(t, srv.Signal(syscall.SIGTERM))
	await("STOPPING=1")
	requireExit(t, srv.Process, 0)
}

func TestRefusedDirectiveChangesNothing(t *testing.T) {
	w := newWorkDir(t)
	port := freePort(t)
	for text, want := range map[string]string{
		"loadmodule x.so": "cannot load modules",
		"tls-ciphers HIGH\ntls-port " + freePort(t): "cannot be chosen",
	} {
		writeFile(t, filepath.Join(w.dir, "redis.conf"), "logfile log\n"+text)
		mentions(t, w.runRedisServer(1, "redis.conf", "--port", port), "redis.conf line 2", want)
		mentions(t, w.runFailing("serve", "--config", "redis.conf", "--port", port), "redis.conf line 2", want)
	}
	if entries, _ := os.ReadDir(w.dir); len(entries) != 1 {
		t.Errorf("the folder holds %v", entries)
	}
}

func TestFlagsBeatTheFileWhichBeatsTheEnvironment(t *testing.T) {
	w := newWorkDir(t)
	writeFile(t, filepath.Join(w.dir, "redis.conf"), "timeout 1\nlua-time-limit 1\nappendonly no\n")
	w.env = []string{"YORE_CONFIG=redis.conf", "YORE_LUA_TIME_LIMIT=2", "YORE_MAXCLIENTS=2"}
	show := func(flags ...string) string {
		return strings.Join(strings.Fields(w.run(0, append([]string{"settings"}, flags...)...)), " ")
	}
	mentions(t, show("--timeout", "3"), "timeout flag --timeout 3", "busy-reply-threshold redis.conf line 2 1",
		"YORE_MAXCLIENTS 2", "history default yes")
	mentions(t, show("--appendonly", "no"), "history default no")
}

func TestUnusableDirectiveIsNamedWithItsPlace(t *testing.T) {
	w := newWorkDir(t)
	for _, text := range []string{
		"cluster-enabled yes\ntls-cluster yes\ncluster-port " + freePort(t),
		"tls-port " + freePort(t),
		"aclfile missing",
		"logfile missing/log",
		"aclfile missing\ndaemonize yes\npidfile pid",
	} {
		writeFile(t, filepath.Join(w.dir, "redis.conf"), "hz 20\n"+text)
		mentions(t, w.runRedisServer(1, "redis.conf", "--port", freePort(t)), "redis.conf line 2: "+strings.Fields(text)[0])
	}
}

func TestBrokenLinkStopsTheStartOnlyIfItIsYores(t *testing.T) {
	w := newWorkDir(t)
	check(t, os.Symlink("missing", filepath.Join(w.dir, "current")))
	check(t, os.Symlink("loop", filepath.Join(w.dir, "loop")))
	w.redisServer().stop()
	for _, name := range []string{"log-1893456000000000000.seg", "snapshot-1893456000000000000.jsonl"} {
		link := filepath.Join(w.dir, name)
		check(t, os.Symlink("missing", link))
		mentions(t, w.runRedisServer(1, "--port", freePort(t)), name, "no such file")
		check(t, os.Remove(link))
	}
}

func TestPingNeedsNoPingCommand(t *testing.T) {
	w := newWorkDir(t)
	_, port, err := net.SplitHostPort(w.redisServer("--rename-command", "PING", "", "--requirepass", "secret").Addr())
	check(t, err)
	mentions(t, w.run(0, "ping", "--port", port, "--requirepass", "secret"), "is up")
	mentions(t, w.run(0, "ping", "--port", port), "wants a password")
}
