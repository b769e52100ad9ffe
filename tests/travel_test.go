package tests

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/tests/internal/rig"
)

func (c conn) now() string { return c.do("NOW").Text }

func (c conn) info(field string) string { return rig.InfoField(c.do("INFO").Text, field) }

// fillKeys sets the keys prefix0, prefix1 and so on to one value.
func (c conn) fillKeys(prefix string, n int, value string) {
	c.t.Helper()
	for i := 0; i < n; {
		args := []string{"MSET"}
		for end := min(i+1000, n); i < end; i++ {
			args = append(args, prefix+strconv.Itoa(i), value)
		}
		check(c.t, c.Send(args...))
		c.expectNext("OK")
	}
}

func TestWhatDidItLookLike(t *testing.T) {
	work := newWorkDir(t)
	srv := work.serve()
	c := srv.dial()
	for _, write := range []string{
		"SET text hello EX 1000", "HSET cart tea 2", "RPUSH queue a b", "SADD admins ann bob", "SADD online bob",
		"ZADD scores 1 ann 2 bob", "XADD log 1-1 f v", "SETBIT bits 9 1", "PFADD seen a b", "GEOADD places 13 38 here",
	} {
		c.do(write)
	}
	then, answered := c.now(), map[string]string{}
	for _, read := range []string{
		"MGET text none", "PEXPIRETIME text", "HGETALL cart", "LRANGE queue 0 -1", "SINTER admins online", "TYPE scores",
		"ZRANGE scores 0 -1 WITHSCORES", "XRANGE log - +", "BITCOUNT bits", "PFCOUNT seen", "GEOPOS places here",
		"DBSIZE", "KEYS c*", "SCAN 0 COUNT 1000 TYPE list",
	} {
		answered[read] = c.do(read).String()
	}
	c.do("HSET cart tea 3")
	c.do("FLUSHALL")
	c.do("SET queue other")
	for range 2 {
		for read, want := range answered {
			c.expect("ASOF "+then+" "+read, want)
		}
		srv.Kill()
		srv = work.serve()
		c = srv.dial()
	}
}

func TestWhyIsItGone(t *testing.T) {
	c := newWorkDir(t).serve("--capacity", "1").dial()
	for _, command := range []string{
		"CLIENT SETNAME deploy", "SET deleted v", "DEL deleted", "SET evicted v", "SET flushed v", "FLUSHALL", "SET expired v PX 1",
	} {
		c.do(command)
	}
	for key, want := range map[string]string{
		"deleted": `"command", "del", "client", "default@deploy", "type", "none", "deleted", (integer) 1`,
		"flushed": `"command", "flushall", "client", "default@deploy", "type", "none", "deleted", (integer) 1`,
		"evicted": `"evicted_at"`,
		"expired": `"expires_at"`,
	} {
		eventually(t, key+" is gone", func() bool { return c.do("EXISTS "+key).Int == 0 })
		mentions(t, c.do("HISTORY "+key+" COUNT 1").String(), want)
	}
}

func TestUndoAndUndoThat(t *testing.T) {
	c := newWorkDir(t).serve().dial()
	c.do("MSET user:1 a user:2 b other c")
	good := c.now()
	c.do("FLUSHALL")
	c.fillKeys("user:bad", 3000, "x")
	bad := c.now()

	c.expect("REWIND "+good+" MATCH user:* DRYRUN", "(integer) 3002")
	c.expect("DBSIZE", "(integer) 3000")
	c.expect("REWIND "+good+" MATCH user:*", "(integer) 3002")
	c.expect("MGET user:1 user:2 other user:bad7", `["a", "b", (nil), (nil)]`)
	c.expect("REVERT other "+good, "(integer) 3")
	c.expect("DBSIZE", "(integer) 3")

	c.expect("CONFIG SET maxmemory 100kb", "OK")
	mentions(t, c.do("REWIND "+bad).String(), "OOM")
	c.expect("DBSIZE", "(integer) 3")
	c.expect("CONFIG SET maxmemory 0", "OK")
	c.expect("REWIND "+bad, "(integer) 3003")
	c.expect("MGET user:1 other user:bad7", `[(nil), (nil), "x"]`)
}

func TestKillDuringARewindLeavesAllOrNothing(t *testing.T) {
	const keys = 30_000
	t.Logf("-seed %d", *seed)
	random, work := rand.New(rand.NewPCG(*seed, 0)), newWorkDir(t)
	srv := work.serve()
	c := srv.dial()
	c.fillKeys("good", keys, strings.Repeat("v", 200))
	good := c.now()
	for round := range 3 {
		c.do("FLUSHALL")
		c.expect("SET bad v", "OK")
		segment := work.newest("*.seg")
		before := fileSize(t, segment)
		check(t, c.Send("REWIND", good))
		if round > 0 { // the first kill comes while the past is being read
			for deadline := time.Now().Add(rig.Patience); fileSize(t, segment) < before+1000 && time.Now().Before(deadline); {
				time.Sleep(50 * time.Microsecond)
			}
		}
		srv.Kill()
		if round == 1 { // no kill can be timed to land inside the write for certain
			check(t, os.Truncate(segment, before+1+random.Int64N(fileSize(t, segment)-before-100)))
		}

		srv = work.serve()
		c = srv.dial()
		switch got := fmt.Sprint(c.do("DBSIZE").Int, c.do("EXISTS bad").Int); {
		case got == "1 1":
		case got == fmt.Sprint(keys, 0) && round != 1:
		default:
			t.Fatalf("round %d: the number of keys, and of bad ones: %s", round, got)
		}
	}
	c.do("REWIND " + good)
	srv.Kill()
	work.serve().dial().expect("DBSIZE", fmt.Sprint("(integer) ", keys))
}

func fileSize(t *testing.T, path string) int64 {
	t.Helper()
	info, err := os.Stat(path)
	check(t, err)
	return info.Size()
}

// filesContaining returns the files of the data folder that have text in them.
func (s *workDir) filesContaining(text string) (paths []string) {
	for _, path := range s.files("*") {
		if data, _ := os.ReadFile(path); strings.Contains(string(data), text) { // a file may be replaced meanwhile
			paths = append(paths, path)
		}
	}
	return paths
}

func TestForgetErasesEveryFile(t *testing.T) {
	for _, kill := range []bool{false, true} {
		t.Run(fmt.Sprint("kill=", kill), func(t *testing.T) {
			work := newWorkDir(t)
			srv := work.serve()
			c := srv.dial()
			for _, command := range []string{"MSET secret-name secret-1 kept 1", "HSET secret-hash f secret-2", "SAVE", "APPEND secret-name secret-3"} {
				c.do(command)
			}
			then := c.now()
			c.do("DEL secret-hash")
			if held := work.filesContaining("secret-"); len(held) < 3 {
				t.Fatalf("only %v hold the keys to begin with", held)
			}

			c.expect("FORGET secret-name secret-hash never", "(integer) 2")
			if kill {
				srv.Kill()
				c = work.serve().dial()
			}
			c.expect("ASOF "+then+" KEYS *", `["kept"]`)
			c.expect("GETAT secret-name "+then, "(nil)")
			eventually(t, "nothing is pending", func() bool { return c.info("history_forget_pending") == "0" })
			if held := work.filesContaining("secret-"); held != nil {
				t.Errorf("%v still hold the keys", held)
			}
			c.expect("LOAD", "OK")
			c.expect("KEYS *", `["kept"]`)
		})
	}
}

func TestExcludedKeysAreDurableWithNoPast(t *testing.T) {
	work, flags := newWorkDir(t), []string{"--history-exclude", "token:*", "--history-exclude", "otp:*"}
	srv := work.serve(flags...)
	c := srv.dial()
	empty := c.now()
	c.do("MSET token:1 a otp:1 b user:1 c")
	srv.Kill()

	c = work.serve(flags...).dial()
	c.expect("ASOF now MGET token:1 otp:1 user:1", `[(nil), (nil), "c"]`)
	c.expect("ASOF now KEYS *", `["user:1"]`)
	if n := len(c.do("HISTORY token:1").Elems) + len(c.do("HISTORY otp:1").Elems); n != 0 {
		t.Errorf("%d entries of history", n)
	}
	if feed := c.do("CHANGES " + empty).Elems[1]; len(feed.Elems) != 1 || feed.Elems[0].Field("key").Text != "user:1" {
		t.Errorf("the feed has %v", feed)
	}
	c.expect("REWIND "+empty, "(integer) 1")
	c.expect("MGET token:1 otp:1 user:1", `["a", "b", (nil)]`)
}

func TestKnowTheWindow(t *testing.T) {
	srv := newWorkDir(t).serve()
	c, yore := srv.dial(), client.New(srv.client(redis.Options{}))
	stats := func() client.Stats {
		s, err := yore.Stats(t.Context())
		check(t, err)
		return s
	}
	c.do("SET k v")
	c.do("SAVE")
	first := stats()
	if first.HistoryBytes == 0 || c.info("history_horizon") != c.do("STATS").Field("horizon").Text {
		t.Errorf("STATS gives %+v, and INFO %s", first, c.do("INFO history").Text)
	}
	c.expect("CONFIG SET history-retention 1h", "OK")
	if window := stats().ExpectedWindow; window < time.Hour || window > 2*time.Hour {
		t.Errorf("a window of %v", window)
	}
	c.expect("CONFIG SET history-max-bytes 1", "OK")
	eventually(t, "the horizon has moved", func() bool { return stats().Horizon.After(first.Horizon) })
	if _, err := yore.GetAt(t.Context(), "k", first.Horizon); !errors.Is(err, client.ErrTooOld) {
		t.Errorf("at the old horizon: %v", err)
	}
	c.expect("GETAT k 0", `"v"`)
}

func TestALongPastReadStopsWhenItsClientLeaves(t *testing.T) {
	srv := newWorkDir(t).serve()
	c := srv.dial()
	// SORT looks up a key for each element and pattern: five million here.
	const keys = 10_000
	c.fillKeys("weight", keys, "1")
	for i := 0; i < keys; {
		args := []string{"RPUSH", "ids"}
		for end := i + 1000; i < end; i++ {
			args = append(args, strconv.Itoa(i))
		}
		_, err := c.Do(args...)
		check(t, err)
	}
	read := strings.Fields("ASOF now SORT_RO ids BY weight*")
	for i := range 500 {
		read = append(read, "GET", fmt.Sprint("absent", i, ":*"))
	}

	// The reader closes only its sending side, and so can see that the read was given up.
	reader := srv.dial()
	check(t, reader.Send(read...))
	check(t, reader.Conn.Conn.(*net.TCPConn).CloseWrite())
	if reply, err := reader.Receive(); !reply.IsError() && !isHangUp(err) {
		t.Fatalf("got %d elements, %v; want the read given up", len(reply.Elems), err)
	}
	c.expect("ASOF now GET weight7", `"1"`)
}
