package server

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestACLFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "users.acl")
	writeFile(t, path, "user ann on >SECRET ~a* +@all\n")
	r := startRig(t, map[string]string{"aclfile": path, "loglevel": "debug"})
	admin, ann := r.dial(), r.dial()
	expect(t, ann, "OK", "AUTH", "ann", "SECRET")

	writeFile(t, path, "\nuser ann on SECRET\n")
	if got := do(t, admin, "ACL", "LOAD"); !got.IsError() || !strings.Contains(got.Text, "line 2") || strings.Contains(got.Text, "SECRET") {
		t.Errorf("loading a bad file answers %s", got)
	}
	if _, err := Start(Options{Settings: r.settings, Listener: listenLocally(t)}); err == nil || !strings.Contains(err.Error(), "line 2") {
		t.Errorf("starting with a bad file gives %v", err)
	}
	expect(t, ann, "PONG", "PING")

	expect(t, admin, "OK", "ACL", "SETUSER", "bob", "on", ">SECRET2", "+ping")
	expect(t, admin, "OK", "ACL", "SAVE")
	expect(t, admin, "OK", "ACL", "SETUSER", "unsaved")
	expect(t, admin, "OK", "ACL", "LOAD")
	expectClosed(t, ann)
	expect(t, admin, `["ann", "bob", "default"]`, "ACL", "USERS")

	if err := r.stop(); err != nil {
		t.Fatal(err)
	}
	r.start()
	expect(t, r.dial(), "OK", "AUTH", "bob", "SECRET2")
	if saved, err := os.ReadFile(path); err != nil || strings.Contains(string(saved)+r.logged.String(), "SECRET") {
		t.Errorf("a password was written (%v):\n%s%s", err, saved, r.logged.String())
	}
}

func TestProtectedModeFollowsTheDefaultUser(t *testing.T) {
	path := filepath.Join(t.TempDir(), "users.acl")
	writeFile(t, path, "user default off\nuser ann on >pw +@all\n")
	r := newRig(t, map[string]string{"aclfile": path})
	r.startAccepting(func(l net.Listener) (net.Conn, error) {
		conn, err := l.Accept()
		return farConn{conn}, err
	})
	ann := r.dial()
	expect(t, ann, "OK", "AUTH", "ann", "pw")
	expect(t, ann, "OK", "ACL", "SETUSER", "default", "on", "nopass")
	expect(t, r.dial(), "(error) "+protectedMode, "PING")
}
