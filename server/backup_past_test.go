package server

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/client"
)

func TestCommandsReadThePastFromTheBackup(t *testing.T) {
	bucket := t.TempDir()
	r := newRig(t, map[string]string{"backup-url": "file://" + filepath.ToSlash(bucket), "history-retention": "1m"})
	base := "http://" + withHTTP(r)
	r.start()
	c := r.dial()
	expect(t, c, "OK", "SET", "k", "old")
	expect(t, c, "(integer) 1", "HSET", "h", "f", "old")
	then := do(t, c, "NOW").Text
	r.fake.Clock.Advance(time.Second)
	expect(t, c, "OK", "SET", "k", "new")
	expect(t, c, "(integer) 0", "HSET", "h", "f", "new")
	for range 4 {
		r.fake.Clock.Advance(time.Hour)
		r.db.Maintain()
	}
	refused := func(want string, args ...string) {
		t.Helper()
		if got := do(t, c, args...).String(); !strings.Contains(got, "(error) "+want) {
			t.Errorf("%q answered %s; want the error %s", args, got, want)
		}
	}

	if err := os.Rename(bucket, bucket+"-away"); err != nil {
		t.Fatal(err)
	}
	for _, args := range [][]string{{"GETAT", "k", then}, {"HISTORY", "k"}, {"ASOF", then, "HGETALL", "h"}, {"REWIND", then}, {"REVERT", "k", then}} {
		refused("BACKUPDOWN history before ", args...)
	}
	if got := fetch(t, new(http.Transport), "GET", base+"/v1/kv/k?at="+then, ""); !strings.HasPrefix(got, "503") {
		t.Errorf("HTTP answered %s", got)
	}
	typed := redis.NewClient(&redis.Options{Addr: r.Addr()})
	defer typed.Close()
	if _, err := client.New(typed).GetAtVersion(t.Context(), "k", 1); !errors.Is(err, client.ErrBackupDown) {
		t.Errorf("the client got %v", err)
	}
	if err := os.Rename(bucket+"-away", bucket); err != nil {
		t.Fatal(err)
	}

	expect(t, c, `"old"`, "GETAT", "k", then)
	expect(t, c, `"old"`, "ASOF", then, "HGET", "h", "f")
	refused("TOOOLD history starts at ", "GETAT", "k", "1000000000")
	refused("ERR history before ", "EVAL", "return redis.call('REVERT', KEYS[1], ARGV[1])", "1", "k", then)
	refused("ERR history before ", "EVAL", "return redis.call('GETAT', KEYS[1], ARGV[1])", "1", "k", then)
	expect(t, c, "OK", "MULTI")
	expect(t, c, "QUEUED", "HISTORY", "k")
	refused("ERR history before ", "EXEC")
	expect(t, c, "(integer) 3", "REVERT", "k", then)
	expect(t, c, `"old"`, "GET", "k")
	if got := fetch(t, new(http.Transport), "POST", base+"/v1/kv/k:revert", `{"at":"`+then+`"}`); !strings.Contains(got, `"value":"old"`) {
		t.Errorf("HTTP answered %s", got)
	}
	expect(t, c, "OK", "SET", "k", "new")
	expect(t, c, "(integer) 2", "REWIND", then)
	expect(t, c, `"old"`, "HGET", "h", "f")
}

func TestHistoryOfABusyServerSaysWhatItHasNotSearched(t *testing.T) {
	r := newRig(t, map[string]string{"backup-url": "file://" + filepath.ToSlash(t.TempDir()), "history-retention": "1m"})
	r.start()
	c := r.dial()
	expect(t, c, "OK", "SET", "k", "first life")
	expect(t, c, "(nil)", "EVAL", "for i = 1, 20000 do redis.call('SET', i, '') end", "0")
	expect(t, c, "OK", "FLUSHALL")
	for range 40 {
		expect(t, c, "OK", "SET", "other", "x")
		expect(t, c, "OK", "SAVE")
		r.fake.Clock.Advance(time.Hour)
		r.db.Maintain()
	}
	reply := func(want string, args ...string) {
		t.Helper()
		if got := do(t, c, args...).String(); !strings.Contains(got, want) {
			t.Errorf("%q answered %s; want %s in it", args, got, want)
		}
	}
	reply("(error) UNSEARCHED the key was absent at ", "HISTORY", "k")
	expect(t, c, "OK", "SET", "k", "second life")
	reply("incomplete", "HISTORY", "k")
	reply("first life", "HISTORY", "k", "FROM", "0")

	typed := redis.NewClient(&redis.Options{Addr: r.Addr()})
	defer typed.Close()
	var values []string
	for e, err := range client.New(typed).History(t.Context(), "k", client.HistoryOptions{}) {
		if err != nil {
			t.Fatal(err)
		}
		values = append(values, e.Value)
	}
	if got := strings.Join(values, ","); got != "second life,,first life" {
		t.Errorf("the client listed %q", got)
	}
}
