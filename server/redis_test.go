//go:build external

package server

import (
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// startRedis runs a real Redis for the length of a test, and returns its address.
func startRedis(t *testing.T) string {
	l := listenLocally(t)
	address := l.Addr().String()
	l.Close()
	_, port, _ := net.SplitHostPort(address)
	redis := exec.Command("redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", t.TempDir())
	// A child that is saving outlives the kill and may still write to the folder.
	// It holds this pipe, so Wait returns only when it has ended too.
	redis.Stdout = io.Discard
	if err := redis.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = redis.Process.Kill()
		_ = redis.Wait() // it reports the kill
	})
	eventually(t, "Redis listens", func() bool {
		c, err := net.Dial("tcp", address)
		return err == nil && c.Close() == nil
	})
	return address
}

func TestTranscriptsHoldForRedis(t *testing.T) {
	for _, path := range transcripts(t, "redis") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			address := startRedis(t)
			p := newPlayer(t, func() *wiretest.Conn { return dial(t, "tcp", address) })
			p.direct = func(words []string) { t.Fatalf("Redis cannot obey %q", words) }
			p.play(path, false)
		})
	}
}

func TestTableAgreesWithRedis(t *testing.T) {
	yore, redis := startRig(t, nil).dial(), dial(t, "tcp", startRedis(t))
	do(t, yore, "HELLO", "3")
	do(t, redis, "HELLO", "3")
	// Redis's notes are prose, and subcommands are compared under their own names.
	facts := func(info wiretest.Reply) string {
		specs := info.Elems[8].Elems
		for i := range specs {
			if specs[i].Elems[0].Text == "notes" {
				specs[i].Elems = slices.Delete(specs[i].Elems, 0, 2)
			}
		}
		info.Elems = info.Elems[:9]
		return info.String()
	}
	for _, name := range do(t, yore, "COMMAND", "LIST").Texts() {
		theirs := do(t, redis, "COMMAND", "INFO", name).Elems[0]
		if theirs.IsNull() {
			continue
		}
		if name == "zrank" || name == "zrevrank" {
			theirs.Elems[1].Text = "-3" // the arity since WITHSCORE
		}
		if got, want := facts(do(t, yore, "COMMAND", "INFO", name).Elems[0]), facts(theirs); got != want {
			t.Errorf("COMMAND INFO %s\n got %s\nwant %s", name, got, want)
		}
	}
}

func TestCompatibilityPageCoversRedis(t *testing.T) {
	var listed []string
	for _, line := range readLines(t, "../docs/compatibility.md") {
		for cell := range strings.SplitSeq(line, "|") {
			if strings.HasPrefix(cell, " `") { // a list of commands, not a reason
				listed = append(listed, strings.Split(cell, "`")...)
			}
		}
	}
	redis := dial(t, "tcp", startRedis(t))
	for _, name := range do(t, redis, "COMMAND", "LIST").Texts() {
		isContainer := len(do(t, redis, "COMMAND", "INFO", name).Elems[0].Elems[9].Elems) > 0
		if !isContainer && !slices.Contains(listed, strings.ToUpper(strings.ReplaceAll(name, "|", " "))) {
			t.Errorf("%s is listed neither as present nor as missing", name)
		}
	}
}
