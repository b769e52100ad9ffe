package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

// commands encodes lines of words as an append-only file has them.
func commands(lines ...string) string {
	var b strings.Builder
	for _, line := range lines {
		words := strings.Fields(line)
		fmt.Fprintf(&b, "*%d\r\n", len(words))
		for _, word := range words {
			fmt.Fprintf(&b, "$%d\r\n%s\r\n", len(word), word)
		}
	}
	return b.String()
}

// rdbFile returns an RDB file that was begun in a given second, with some records.
func rdbFile(begun int64, records string) string {
	return fmt.Sprintf("REDIS0010\xfa\x05ctime\x0a%010d%s\xff\x00\x00\x00\x00\x00\x00\x00\x00", begun, records)
}

// redisRig returns a rig that has not started. Redis's files are on the real disk, and Yore's on the fake one.
func redisRig(t *testing.T, files, settings map[string]string) *rig {
	r := newRig(t, settings)
	r.settings["dir"] = t.TempDir()
	for name, text := range files {
		r.leave(name, text)
	}
	return r
}

func (r *rig) leave(name, text string) {
	path := filepath.Join(r.settings["dir"], name)
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
		r.t.Fatal(err)
	}
}

// tryStart is start that may fail.
func (r *rig) tryStart(ctx context.Context) (err error) {
	log := slog.New(slog.NewTextHandler(&r.logged, nil))
	r.Server, err = StartContext(ctx, Options{Settings: r.settings, Logger: log, Listener: listenLocally(r.t), machine: r.fake.Machine()})
	return err
}

func TestAdoptionChoosesAsRedisWould(t *testing.T) {
	const fromRDB = "\x00\x04from\x03rdb"
	stale, fresh, log := rdbFile(1, fromRDB), rdbFile(time.Now().Unix()+3600, fromRDB), commands("SET from aof")
	type m = map[string]string
	yes, no := m{"appendonly": "yes"}, m{"appendonly": "no"}
	for name, c := range map[string]struct {
		files, settings m
		want, told      string
	}{
		"RDB":            {m{"dump.rdb": stale}, nil, `"rdb"`, "adopted"},
		"AOF":            {m{"appendonly.aof": log}, nil, `"aof"`, "adopted"},
		"RDB, yes":       {m{"dump.rdb": stale}, yes, `"rdb"`, "no append-only file"},
		"AOF, no":        {m{"appendonly.aof": log}, no, "(nil)", "because appendonly is no"},
		"both, yes":      {m{"dump.rdb": fresh, "appendonly.aof": log}, yes, `"aof"`, "adopted"},
		"both, no":       {m{"dump.rdb": stale, "appendonly.aof": log}, no, `"rdb"`, "because appendonly is no"},
		"both, RDB last": {m{"dump.rdb": fresh, "appendonly.aof": log}, nil, `"rdb"`, "its RDB file is newer"},
		"both, AOF last": {m{"dump.rdb": stale, "appendonly.aof": log}, nil, "", "set appendonly yes"},
		"paths":          {m{"dump.rdb": stale}, m{"appendfilename": "/x/a.aof", "appenddirname": "../d"}, `"rdb"`, "not a path"},
		"RDB path":       {m{"dump.rdb": stale}, m{"dbfilename": "/data/dump.rdb"}, "(nil)", "not a path"},
		"named RDB":      {m{"x": stale, "dump.rdb": "other"}, m{"dbfilename": "x"}, `"rdb"`, "adopted"},
		"named AOF": {
			m{"d/x.manifest": "file b seq 1 type b\nfile i seq 1 type i\n", "d/b": commands("SELECT 1"), "d/i": log},
			m{"appenddirname": "d", "appendfilename": "x"}, `"aof"`, "adopted",
		},
		"renamed": {
			m{"appendonly.aof": commands("PUT from x", "MULTI", "DEL from", "PUT from a", "EXEC", "APPEND from of")},
			m{"rename-command": "SET PUT\nDEL \"\"\nAPPEND ADD\nEXEC GO"}, `"aof"`, "adopted",
		},
		"cluster":       {m{"dump.rdb": stale}, clusterSettings(t), "", "yore import"},
		"cut":           {m{"appendonly.aof": log + commands("MULTI", "SET from cut")}, nil, `"aof"`, "at offset 32"},
		"cut, refused":  {m{"appendonly.aof": log + "*"}, m{"aof-load-truncated": "no"}, "", "appendonly.aof: at offset 32"},
		"cut RDB":       {m{"dump.rdb": stale[:len(stale)-1]}, nil, "", "dump.rdb: at offset 38, the data ends early"},
		"empty RDB":     {m{"dump.rdb": ""}, nil, "", "dump.rdb: at offset 0, the data ends early"},
		"after the RDB": {m{"dump.rdb": stale + "*"}, nil, "", "at offset 46, more follows"},
		"module's key":  {m{"dump.rdb": rdbFile(1, fromRDB+"\x07\x01j\x01\x00")}, nil, "", `in key "j"`},
		"module's data": {m{"dump.rdb": rdbFile(1, "\xf7\x01\x00"+fromRDB)}, nil, `"rdb"`, "left out"},
		"far database":  {m{"dump.rdb": rdbFile(1, "\xfe\x20"+fromRDB)}, nil, "", `key "from" is in database 32`},
		"unknown":       {m{"appendonly.aof": log + commands("JSON.SET j . 1")}, nil, "", `at offset 32, the command "JSON.SET"`},
		"not of data":   {m{"appendonly.aof": commands("CONFIG SET requirepass x")}, nil, "", `the command "CONFIG"`},
		"failing":       {m{"appendonly.aof": log + commands("MULTI", "LPUSH from x", "EXEC")}, nil, "", "WRONGTYPE"},
	} {
		t.Run(name, func(t *testing.T) {
			r := redisRig(t, c.files, c.settings)
			err := r.tryStart(t.Context())
			told := r.logged.String()
			switch {
			case (err != nil) != (c.want == ""):
				t.Fatalf("got %v", err)
			case err == nil:
				expect(t, r.dial(), c.want, "GET", "from")
			case len(r.fake.Disk.Files()) > 0:
				t.Errorf("it wrote %q", r.fake.Disk.Files())
			default:
				told = err.Error()
			}
			if !strings.Contains(told, c.told) {
				t.Errorf("it says %s, want %s", told, c.told)
			}
		})
	}
}

func TestAReplayIgnoresDeadlinesAndLimits(t *testing.T) {
	const overdue = "\xfc\x05\x00\x00\x00\x00\x00\x00\x00\x00\x04base\x01v"
	r := redisRig(t, map[string]string{"appendonly.aof": rdbFile(1, overdue) + commands(
		"PERSIST base",
		"SET set v PXAT 5", "APPEND set w", "RENAME set renamed", "SWAPDB 0 1", "SWAPDB 0 1", "PERSIST renamed",
		"RPUSH list a", "PEXPIREAT list 5", "MULTI", "RPUSH list b", "PERSIST list", "EXEC",
		"SET gone 1 PXAT 5", "INCR gone",
	)}, map[string]string{"requirepass": "p", "maxmemory": "1", "capacity": "1", "maxmemory-policy": "noeviction", "default-ttl": "1s"})
	r.start()
	c := r.dial()
	expect(t, c, "OK", "AUTH", "p")
	expect(t, c, `["v", "vw", (nil)]`, "MGET", "base", "renamed", "gone")
	expect(t, c, `["a", "b"]`, "LRANGE", "list", "0", "-1")
	expect(t, c, "(integer) -1", "TTL", "list")
	expect(t, c, "(integer) 3", "DBSIZE")
}

func TestAConsumersActiveTimeIsAdoptedIfTheFormatHoldsIt(t *testing.T) {
	const (
		emptyStream = "\x15\x01s" + "\x00\x00" + "\x00\x00\x00\x00\x00\x00\x00"
		oneGroup    = "\x01\x01g\x00\x00\x00\x00"
		seen        = "\x09\x00\x00\x00\x00\x00\x00\x00"
		active      = "\x07\x00\x00\x00\x00\x00\x00\x00"
		never       = "\xff\xff\xff\xff\xff\xff\xff\xff"
		consumers   = "\x02" + "\x01a" + seen + active + "\x00" + "\x01b" + seen + never + "\x00"
	)
	for format, times := range map[string][]int{"1": {9, 9}, "2": {7, -1}} {
		r := redisRig(t, map[string]string{"dump.rdb": rdbFile(1, emptyStream+oneGroup+consumers)}, map[string]string{"storage-format": format})
		r.start()
		reply, err := r.dial().Do("XINFO", "STREAM", "s", "FULL")
		for i, name := range []string{"a", "b"} {
			want := fmt.Sprintf(`%q, "seen-time", (integer) 9, "active-time", (integer) %d,`, name, times[i])
			if err != nil || !strings.Contains(reply.String(), want) {
				t.Errorf("format %s: got %v, %v; want %s", format, reply, err, want)
			}
		}
	}
}

func TestAdoptionHappensOnceAndNoticesLaterChanges(t *testing.T) {
	const warning = "have changed"
	log := commands("INCR n")
	r := redisRig(t, map[string]string{"appendonly.aof": log}, nil)
	for i, file := range []string{log, log, log + log} {
		r.leave("appendonly.aof", file)
		r.start()
		expect(t, r.dial(), "(integer) "+strconv.Itoa(i+2), "INCR", "n")
		if err := r.stop(); err != nil || strings.Contains(r.logged.String(), warning) != (file != log) {
			t.Fatalf("start %d: %v\n%s", i, err, r.logged.String())
		}
	}
}

func TestAnInterruptedAdoptionLeavesAllOrNothing(t *testing.T) {
	files := map[string]string{"appendonly.aof": commands("INCR n", "INCR n", "SET k v")}
	for failAt, reached := 0, true; reached; failAt++ {
		for _, crash := range []func(*rig){func(r *rig) { r.fake.Kill() }, func(r *rig) { r.fake.PowerCut() }} {
			r := redisRig(t, files, nil)
			done := 0
			r.fake.Disk.FailWith(func(string, string) error {
				if done++; done > failAt {
					return errors.New("the disk is gone")
				}
				return nil
			})
			if reached = r.tryStart(t.Context()) != nil; !reached {
				_ = r.stop() // the disk has gone by now
			}
			r.fake.Disk.FailWith(nil)
			crash(r)
			r.start()
			expect(t, r.dial(), `["2", "v"]`, "MGET", "n", "k")
		}
	}
}

func TestACancelledAdoptionWritesNothing(t *testing.T) {
	r := redisRig(t, map[string]string{"appendonly.aof": commands("SET k v")}, nil)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := r.tryStart(ctx); !errors.Is(err, context.Canceled) || len(r.fake.Disk.Files()) > 0 {
		t.Fatalf("got %v, and the files %q", err, r.fake.Disk.Files())
	}
}
