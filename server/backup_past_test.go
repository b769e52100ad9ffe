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
	for _, args := range [][]string{{"GETAT", "k", then}, {"HISTORY", "k"}, {"ASOF", then, "HGETALL", "h"}, {"REWIND", then}} {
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
	refused("ERR history before ", "REVERT", "k", then)
	refused("ERR history before ", "EVAL", "return redis.call('GETAT', KEYS[1], ARGV[1])", "1", "k", then)
	expect(t, c, "OK", "MULTI")
	expect(t, c, "QUEUED", "HISTORY", "k")
	refused("ERR history before ", "EXEC")
	expect(t, c, "(integer) 2", "REWIND", then)
	expect(t, c, `"old"`, "HGET", "h", "f")
}
