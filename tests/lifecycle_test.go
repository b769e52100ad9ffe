package tests

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
)

func TestShutdownLeavesASnapshot(t *testing.T) {
	signals := map[string]os.Signal{"SIGTERM": syscall.SIGTERM, "SIGINT": syscall.SIGINT, "SHUTDOWN": nil}
	for name, sig := range signals {
		t.Run(name, func(t *testing.T) {
			if sig != nil && runtime.GOOS == "windows" {
				t.Skip("Windows cannot send this signal")
			}
			work := newWorkDir(t)
			srv := work.serve()
			idle := srv.dial()
			idle.expect("SET greeting farewell", "OK")
			if sig == nil {
				srv.stop()
			} else {
				check(t, srv.Signal(sig))
				requireExit(t, srv.Process, 0)
			}
			idle.expectClosed()

			snapshot := readFile(t, work.newest("snapshot-*.jsonl"))
			mentions(t, snapshot, `"format":1`, `"greeting"`, `"farewell"`)
			for line := range strings.Lines(snapshot) {
				if !json.Valid([]byte(line)) {
					t.Errorf("snapshot line is not JSON: %s", line)
				}
			}
			work.run(0, "check")
			work.serve().dial().expect("GET greeting", `"farewell"`)
		})
	}
}

func TestTakenPort(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer func() { _ = l.Close() }()
	_, port, err := net.SplitHostPort(l.Addr().String())
	check(t, err)
	mentions(t, newWorkDir(t).runFailing("serve", "--port", port), port)
}

func TestLockedFolder(t *testing.T) {
	work := newWorkDir(t)
	c := work.serve().dial()
	mentions(t, work.runFailing("serve", "--port", freePort(t)), "yore-data")
	c.expect("SET k v", "OK")
}

func TestNewerFormat(t *testing.T) {
	for pattern, current := range map[string]string{"state.json": `"format":2`, "snapshot-*.jsonl": `"format":1`} {
		t.Run(pattern, func(t *testing.T) {
			work := newWorkDir(t)
			srv := work.serve()
			srv.dial().expect("SET k v", "OK")
			srv.stop()
			path := work.newest(pattern)
			old := readFile(t, path)
			mentions(t, old, current)
			newer := strings.Replace(old, current, `"format":9`, 1)
			writeFile(t, path, newer)

			mentions(t, work.runFailing("serve", "--port", freePort(t)), "format", "newer")
			if readFile(t, path) != newer {
				t.Error("the refused file was changed")
			}
		})
	}
}

func TestDataFolderIsPrivate(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no permission bits")
	}
	work := newWorkDir(t)
	work.serve()
	info, err := os.Stat(filepath.Join(work.dir, "yore-data"))
	check(t, err)
	if info.Mode().Perm()&0o077 != 0 {
		t.Errorf("the data folder has mode %v", info.Mode())
	}
}

func TestEphemeral(t *testing.T) {
	work, temp := newWorkDir(t), t.TempDir()
	work.env = []string{"TMPDIR=" + temp, "TMP=" + temp}
	entries := func(dir string) int {
		list, err := os.ReadDir(dir)
		check(t, err)
		return len(list)
	}
	srv := work.serve("--ephemeral")
	c := srv.dial()
	c.expect("SET k 1", "OK")
	c.expect("SET k 2", "OK")
	c.expect("GETAT k VERSION 1", `"1"`)
	c.expect("SAVE", "OK")
	if entries(temp) == 0 {
		t.Error("no temporary folder is in use")
	}
	srv.stop()
	if n := entries(temp) + entries(work.dir); n != 0 {
		t.Errorf("%d files were left behind", n)
	}
}
