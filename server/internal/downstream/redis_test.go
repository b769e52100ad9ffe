//go:build external

package downstream_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/redistest"
)

// startRedis fails the test if Redis logs that a command from its primary failed, which is all that it does then.
func startRedis(t *testing.T, flags ...string) *host {
	l, port := listen(t)
	l.Close()
	log := filepath.Join(t.TempDir(), "log")
	redistest.Start(t, append([]string{"--port", port, "--bind", "127.0.0.1", "--logfile", log, "--repl-diskless-sync-delay", "0"}, flags...)...)
	t.Cleanup(func() {
		text, err := os.ReadFile(log)
		if err != nil || bytes.Contains(text, []byte("CRITICAL")) || t.Failed() {
			t.Errorf("%v; Redis logged\n%s", err, text)
		}
	})
	h := &host{t: t, port: port}
	h.do = h.connect()
	h.await("PING", "PONG")
	return h
}

func compare(t *testing.T, primary, replica *host) {
	t.Helper()
	want := contents(t, primary.do, false)
	if text := difference(want, contents(t, replica.do, false)); text != "" {
		t.Fatal(text)
	}
}

func TestRedisFollows(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			yore, redis := startYore(t, nil), startRedis(t)
			load := newWorkload(seed, yore.connect(), writes, []string{"1", "9000000"})
			defer func() {
				if t.Failed() {
					t.Log(strings.Join(load.sent, "\n"))
				}
			}()
			for range 200 {
				load.step()
			}
			redis.expect("REPLICAOF 127.0.0.1 "+yore.port, "OK")
			for round := range 40 {
				for range 50 {
					load.step()
				}
				if round == 20 {
					yore.expect("CLIENT KILL TYPE replica", "1")
					continue
				}
				yore.expect("SET last x PX 3", "OK") // it outlasts the other brief keys
				yore.await("EXISTS last", "0")
				yore.expect("WAIT 1 30000", "1")
				compare(t, yore, redis)
			}
			yore.expect("INFO stats", `sync_full:1\r\nsync_partial_ok:1`)
		})
	}
}

func TestAnOlderRedisFollowsWithoutFieldDeadlines(t *testing.T) {
	t.Parallel()
	yore, redis := startYore(t, map[string]string{"repl-field-deadlines": "no"}), startRedis(t)
	writeLargeValues(t, yore.do, true)
	yore.expect("HSETEX copied EX 9000 FIELDS 2 a 1 b 2", "1")
	redis.expect("REPLICAOF 127.0.0.1 "+yore.port, "OK")
	redis.await("HLEN copied", "2")
	yore.expect("HSETEX streamed EX 9000 FIELDS 2 a 1 b 2", "1")
	yore.expect("HPERSIST streamed FIELDS 1 b", "1")
	yore.expect("HPEXPIRE copied 1 FIELDS 1 a", "1")
	redis.await("HLEN copied", "1")
	compare(t, yore, redis)
	redis.expect("INFO stats", "unexpected_error_replies:0")
}

func TestRedisGetsLargeValues(t *testing.T) {
	t.Parallel()
	yore, early, late := startYore(t, nil), startRedis(t), startRedis(t)
	early.follow(yore)
	writeLargeValues(t, yore.do, false)
	late.follow(yore)
	yore.expect("WAIT 2 30000", "2")
	compare(t, yore, early)
	compare(t, yore, late)
}

func TestRedisHandsOverAndTakesBack(t *testing.T) {
	t.Parallel()
	redis, yore := startRedis(t), startYore(t, nil)
	yore.follow(redis)
	handOverUnderLoad(t, redis, yore)
	handOverUnderLoad(t, yore, redis)
}

func TestRedisCLISavesACopy(t *testing.T) {
	t.Parallel()
	yore := startYore(t, nil)
	load := newWorkload(1, yore.connect(), writes, []string{"9000000"})
	for range 300 {
		load.step()
	}
	load.send("FUNCTION LOAD REPLACE %library")
	save := func(option string) *host {
		dir := t.TempDir()
		if out, err := exec.CommandContext(t.Context(), "redis-cli", "-h", "127.0.0.1", "-p", yore.port, option, filepath.Join(dir, "dump.rdb")).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return startRedis(t, "--dir", dir)
	}
	compare(t, yore, save("--rdb"))
	functions := save("--functions-rdb")
	yore.await("INFO replication", "repl_backlog_active:0")
	yore.expect("FLUSHALL", "OK")
	compare(t, yore, functions)
}
