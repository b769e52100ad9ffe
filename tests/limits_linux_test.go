package tests

import (
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/yoredb/yore/tests/internal/rig"
)

// serveWithFileLimit is serve under ulimit -n.
func (s *workDir) serveWithFileLimit(limit int, flags ...string) *server {
	c := s.command(append([]string{"serve"}, flags...)...)
	c.Args = append([]string{"/bin/sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$0" "$@"`, limit)}, c.Args...)
	return s.killAtEnd(rig.Serve(c))
}

func TestHistoryHasMoreFilesThanTheProcessMayOpen(t *testing.T) {
	work := newWorkDir(t)
	srv := work.serveWithFileLimit(64)
	c := srv.dial()
	c.expect("SET old first", "OK")
	for i := range 50 {
		c.expect("SET secret hidden-"+strconv.Itoa(i), "OK")
		c.expect("SAVE", "OK")
	}
	for range 2 {
		c.expect("GETAT secret VERSION 1", `"hidden-0"`)
		c.expect("GETAT old VERSION 1", `"first"`)
		c.expect("SAVE", "OK")
		srv.stop()
		srv = work.serveWithFileLimit(64)
		c = srv.dial()
	}

	// Erasing replaces every file while it holds all the old ones.
	c.expect("FORGET secret", "(integer) 1")
	eventually(t, "the key is erased", func() bool { return rig.InfoField(c.do("INFO history").Text, "history_forget_pending") == "0" })
	srv.dial().expect("GETAT old VERSION 1", `"first"`)
	eventually(t, "background readers have let go of the old files", func() bool { return len(work.files("unlinked-*")) == 0 })
	if strings.Contains(srv.Output(), "too many open files") {
		t.Error("descriptors ran out")
	}
}

func TestClientsLeaveDescriptorsForSaving(t *testing.T) {
	httpPort := freePort(t)
	srv := newWorkDir(t).serveWithFileLimit(64, "--http-port", httpPort)
	c := srv.dial()
	mentions(t, srv.Output(), "lowering maxclients")
	mentions(t, c.do("INFO clients").Text, "maxclients:8\r")
	mentions(t, c.do("CONFIG SET maxclients 9").String(), "room for only 8 clients")
	for range 100 {
		silent, err := net.Dial("tcp", "127.0.0.1:"+httpPort)
		check(t, err)
		defer silent.Close()
		srv.dial()
	}
	srv.dial().expectNext("(error) ERR max number of clients reached")
	c.expect("SET k v", "OK")
	c.expect("SAVE", "OK")
	if strings.Contains(srv.Output(), "too many open files") {
		t.Error("descriptors ran out")
	}
}

func TestWrittenAndLoadedFilesLeaveThePageCache(t *testing.T) {
	work := newWorkDir(t)
	folder := filepath.Join(work.dir, "yore-data")
	if !rig.CanDropPages(work.dir) {
		t.Skip("this file system lives in the page cache")
	}
	cachedAtMost := func(limit int64) func() bool {
		return func() bool {
			cached, err := rig.CachedBytes(folder)
			check(t, err)
			return cached <= limit
		}
	}
	srv := work.serve("--appendfsync", "no", "--storage-format", "1") // which does not compress
	c := srv.dial()
	value, n := strings.Repeat(rand.Text(), 10_000), 0
	eventually(t, "most of the log has left the cache", func() bool {
		n++
		_, err := c.Do("SET", strconv.Itoa(n%50), value)
		check(t, err)
		if n > 2000 {
			t.Fatal("the log stays in the cache")
		}
		log, err := os.Stat(work.newest("log-*.seg"))
		check(t, err)
		return log.Size() > 40<<20 && cachedAtMost(20<<20)()
	})
	c.expect("SAVE", "OK")
	eventually(t, "the snapshot and the full segment have left the cache", cachedAtMost(1<<20))
	srv.stop()
	work.serve("--storage-format", "1")
	eventually(t, "what was loaded has left the cache", cachedAtMost(1<<20))
}
