//go:build unix

package logs

import (
	"log/slog"
	"net"
	"strings"
	"testing"
)

func TestSyslogGetsOneLineWithItsPriority(t *testing.T) {
	t.Chdir(t.TempDir())
	daemon, err := net.ListenPacket("unixgram", "log")
	if err != nil {
		t.Fatal(err)
	}
	defer daemon.Close()
	send, err := dialSyslog("unixgram", "log", "cache", "local1")
	if err != nil {
		t.Fatal(err)
	}
	slog.New(newLineHandler(send)).With("a", 1).Warn("two\nlines", "key", "x\ny")

	message := make([]byte, 256)
	n, _, err := daemon.ReadFrom(message)
	got := string(message[:n])
	if err != nil || !strings.HasPrefix(got, "<140>") || !strings.Contains(got, " cache[") || !strings.HasSuffix(got, `Two\nlines a=1 key="x\ny"`+"\n") {
		t.Errorf("syslog got %q, %v", got, err)
	}
}
