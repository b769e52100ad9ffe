package tests

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

func TestUnixSocket(t *testing.T) {
	dir, err := os.MkdirTemp("", "yore") // t.TempDir can be too long for a socket's path
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	socket := filepath.Join(dir, "s")

	work := newWorkDir(t)
	// The second server finds the socket file that the first left when killed.
	for i, protocol := range []int{2, 3} {
		srv := work.serve("--unixsocket", socket)
		c := srv.client(redis.Options{Network: "unix", Addr: socket, Protocol: protocol})
		answers(t, c, int64(i+1), "INCR", "visits")
		srv.Kill()
	}
}

func TestPassword(t *testing.T) {
	const password = "open-sesame"
	const wrongPass = "WRONGPASS invalid username-password pair or user is disabled."
	srv := newWorkDir(t).serve("--requirepass", password)

	c := srv.dial()
	c.expect("GET k", "(error) NOAUTH Authentication required.")
	c.expect("AUTH wrong", "(error) "+wrongPass)
	c.expect("AUTH nobody "+password, "(error) "+wrongPass)
	mentions(t, c.do("HELLO 3").String(), "(error) NOAUTH")
	c.expect("AUTH "+password, "OK")
	c.expect("SET k v", "OK")
	c.expect("RESET", "RESET")
	c.expect("GET k", "(error) NOAUTH Authentication required.")

	for _, protocol := range []int{2, 3} {
		answers(t, srv.client(redis.Options{Protocol: protocol, Password: password}), "v", "GET", "k")
		answers(t, srv.client(redis.Options{Protocol: protocol, Password: "wrong"}), wrongPass, "GET", "k")
	}
	srv.Kill()
	if strings.Contains(srv.Output(), password) {
		t.Error("the password was logged")
	}
}

func TestDotEnv(t *testing.T) {
	work, port := newWorkDir(t), freePort(t)
	writeFile(t, filepath.Join(work.dir, ".env"), "\ufeff# as saved by Notepad\r\n"+
		"export YORE_PORT="+port+"\r\n"+
		"YORE_REQUIREPASS='pa$$word'\r\n"+
		"yore_maxmemory = 100mb # plenty\r\n")

	c := work.killAtEnd(rig.ServeOn(work.command("serve"), port)).dial()
	c.expect("AUTH pa$$word", "OK")
	c.expect("CONFIG GET maxmemory", `["maxmemory", "104857600"]`)
}

func TestPrecedenceOfSettings(t *testing.T) {
	work := newWorkDir(t)
	expectPolicy := func(want string, flags ...string) {
		t.Helper()
		srv := work.serve(flags...)
		srv.dial().expect("CONFIG GET maxmemory-policy", `["maxmemory-policy", "`+want+`"]`)
		srv.Kill()
	}
	expectPolicy("noeviction")
	writeFile(t, filepath.Join(work.dir, ".env"), "YORE_MAXMEMORY_POLICY=volatile-ttl\n")
	expectPolicy("volatile-ttl")
	work.env = []string{"YORE_MAXMEMORY_POLICY=allkeys-random"}
	expectPolicy("allkeys-random")
	expectPolicy("allkeys-lru", "--maxmemory-policy", "allkeys-lru")
}

func TestBadSettingIsNamed(t *testing.T) {
	work := newWorkDir(t)
	work.env = []string{"YORE_APPENDFSYNC=sometimes"}
	mentions(t, strings.ToLower(work.runFailing("serve", "--port", freePort(t))), "appendfsync", "sometimes")
}
