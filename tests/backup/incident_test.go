//go:build unix

package backup

import (
	"flag"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/s3test"
	"github.com/yoredb/yore/tests/internal/rig"
)

var keys = flag.Int("keys", 50_000, "how many keys the server in the incident has: a multiple of 1,000")

func (srv *server) info(field string) string {
	srv.site.Helper()
	return rig.InfoField(srv.do("INFO", "everything").Text, field)
}

// shows checks that a reply, which may be an error, has some text.
func (srv *server) shows(want string, args ...string) {
	srv.site.Helper()
	start := time.Now()
	reply, err := srv.conn.Do(args...)
	if err != nil || !strings.Contains(reply.String(), want) {
		srv.site.Fatalf("%q gave %.400s, %v; want %q in it", args, reply.String(), err, want)
	}
	srv.site.Logf("%s took %v", args[0], time.Since(start).Round(time.Millisecond))
}

// leaveToBackup waits until a time has left the disk.
func (srv *server) leaveToBackup(t string) {
	srv.site.Helper()
	srv.do("SET", "clock", t)
	srv.do("SAVE")
	srv.site.eventually("the folder was trimmed", func() bool { return srv.info("history_local_horizon") > t })
}

func (s *site) inspect(verb, want string) {
	s.Helper()
	s.Log(s.ends(s.start(s.command("backup", verb, s.s3.URL("yore"), "--backup-endpoint", s.s3.Endpoint)), 0, want))
}

// It follows docs/backup.md through a bad write that is noticed only after it has left the disk.
func TestAnIncidentBeyondTheDisk(t *testing.T) {
	const secret = "card-4111"
	s, short := newSite(t), []string{"--history-retention", "1s"}
	srv := s.serve(short...)
	for i := 0; i < *keys; i += 1000 {
		args := []string{"MSET"}
		for n := i; n < i+1000; n++ {
			args = append(args, fmt.Sprint("user:", n), fmt.Sprint("name-", n))
		}
		srv.do(args...)
	}
	srv.do("SET", secret, secret)
	srv.do("HSET", "cart", "apples", "3")
	good := srv.do("NOW").Text
	srv.do("MSET", "user:1", "bad", "user:2", "bad")
	srv.do("DEL", "cart")
	bad := srv.do("NOW").Text
	srv.leaveToBackup(bad)
	s.inspect("status", "restorable")
	s.inspect("verify", "")

	srv.do("SET", "fresh", "1")
	s.s3.SetFaults(s3test.Every(s3test.Error503))
	srv.shows("BACKUPDOWN", "GETAT", "user:1", good)
	srv.shows("BACKUPDOWN", "HISTORY", "user:1")
	srv.shows("BACKUPDOWN", "REVERT", "user:1", good)
	srv.shows(`"1"`, "HISTORY", "fresh")
	s.s3.SetFaults(nil)

	srv.shows("name-1", "GETAT", "user:1", good)
	srv.shows("name-1", "HISTORY", "user:1")
	srv.shows("apples", "ASOF", good, "HGETALL", "cart")
	srv.shows(strconv.Itoa(*keys+2), "ASOF", good, "DBSIZE")
	srv.shows("user:2", "DIFF", good, bad)
	srv.shows("mset", "ACTIVITY", good, bad, "BY", "COMMAND")
	srv.shows("cart", "CHANGES", good)
	srv.shows("3", "REVERT", "user:1", good)
	srv.shows("1", "REWIND", good, "MATCH", "user:*")
	srv.shows("1", "UNDO", good, bad, "MATCH", "cart")
	srv.expect("name-1", "GET", "user:1")
	srv.expect("name-2", "GET", "user:2")
	srv.expect("3", "HGET", "cart", "apples")

	srv.shows("1", "FORGET", secret)
	srv.shows("(nil)", "GETAT", secret, good)
	s.eventually("the key left the backup", func() bool { return srv.info("history_forget_pending") == "0" })
	store := s.s3.Direct("yore")
	for object, err := range store.List(t.Context(), "", "") {
		s.must(err)
		// The server may have deleted it since the listing.
		if data, _, _ := store.Get(t.Context(), object.Name); strings.Contains(string(data), secret) {
			t.Errorf("%s has the forgotten key", object.Name)
		}
	}
	s.inspect("verify", "")

	first := s.dir
	s.dir += "-second"
	second := s.serve()
	s.eventually("the second server was refused", func() bool { return second.info("backup_state") == "refused" })
	t.Log(second.info("backup_error"))
	second.shows("TOOOLD", "GETAT", "user:1", good)
	second.Kill()

	srv.awaitShipped()
	srv.Kill()
	s.dir = first
	s.must(os.RemoveAll(s.dir))
	t.Log(s.ends(s.start(s.restoreCommand("--at", bad)), 0, ""))
	srv = s.serve(short...)
	srv.expect("bad", "GET", "user:1")
	srv.shows("(nil)", "GET", secret)
	srv.do("SET", "user:1", "after the restore")
	srv.leaveToBackup(srv.do("NOW").Text)
	srv.shows("name-1", "GETAT", "user:1", good)
	srv.shows("(nil)", "GETAT", secret, good)
	srv.awaitShipped()
	s.inspect("status", "abandoned")
	s.inspect("verify", "")
}
