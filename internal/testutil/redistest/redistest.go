// Package redistest runs a real Redis for tests to compare with.
package redistest

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Start runs redis-server until the test ends, and returns the Unix socket that it listens on.
func Start(t *testing.T, flags ...string) (socket string) {
	t.Helper()
	dir := t.TempDir()
	socket = filepath.Join(dir, "s")
	flags = append([]string{"--port", "0", "--unixsocket", socket, "--save", "", "--dir", dir}, flags...)
	redis := exec.CommandContext(t.Context(), "redis-server", flags...)
	redis.Env = append(os.Environ(), "LC_ALL=C") // so that it compares strings as bytes
	if err := redis.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = redis.Wait() }) // it reports the kill
	for deadline := time.Now().Add(20 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		conn, err := net.Dial("unix", socket)
		if err == nil {
			conn.Close()
			return socket
		}
		if time.Now().After(deadline) {
			t.Fatalf("redis-server does not listen: %v", err)
		}
	}
}
