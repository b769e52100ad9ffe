package soak

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// A pastReader asks about the past of the keys that churn, expire and are evicted, and asks again later.
type pastReader struct{ seen []pastRead }

type pastRead struct{ time, question, answer string }

var questions = []string{
	"GET $big", "GET $string", "PEXPIRETIME $string", "VERSION $string", "BITCOUNT $bits", "PFCOUNT $hll",
	"LRANGE $list 0 -1", "HGETALL $hash", "SMEMBERS $set", "SUNION $set $set", "ZRANGE $zset 0 -1 WITHSCORES",
	"ZRANGE $geo 0 -1 WITHSCORES", "XRANGE $stream - +", "XLEN $stream", "VERSION $list", "VERSION $zset", "PEXPIRETIME $hash",
}

func (w *pastReader) round(c *client) {
	first := pastRead{time: c.do("NOW").Text, question: fill(c.random, pick(c.random, questions))}
	if c.random.IntN(100) == 0 { // these read a whole snapshot
		first.question = pick(c.random, []string{"DBSIZE", "KEYS churn:*"})
	}
	var ok bool
	if first.answer, ok = first.ask(c); ok {
		w.seen = remember(c.random, w.seen, first)
	}
	if len(w.seen) == 0 {
		return
	}
	if old := pick(c.random, w.seen); !old.compare(c) {
		w.seen = slices.DeleteFunc(w.seen, func(t pastRead) bool { return t.time <= old.time })
	}
}

// compare asks again. It returns false if the time is too old.
func (t pastRead) compare(c *client) bool {
	localHorizon := c.info("history", "history_local_horizon")
	answer, ok := t.ask(c)
	if !ok {
		return false
	}
	if answer != t.answer {
		c.fatalf("ASOF %s %s\nwas %.2000s\nis  %.2000s", t.time, t.question, t.answer, answer)
	}
	if c.count("past answers", 1); t.time < localHorizon {
		c.count("past answers from the backup", 1)
	}
	return true
}

// ask returns false if the time is too old.
func (t pastRead) ask(c *client) (string, bool) {
	reply := c.try("ASOF " + t.time + " " + t.question)[0]
	if c.tooOld(reply, t.time) {
		return "", false
	}
	if reply.IsError() {
		c.fatalf("ASOF %s %s: %v", t.time, t.question, reply)
	}
	var members []string
	switch name, _, _ := strings.Cut(t.question, " "); name {
	case "HGETALL":
		for pair := range slices.Chunk(reply.Texts(), 2) {
			members = append(members, strings.Join(pair, "="))
		}
	case "SMEMBERS", "SUNION", "KEYS":
		members = reply.Texts()
	default:
		return reply.String(), true
	}
	slices.Sort(members)
	return strings.Join(members, " "), true
}

// A feedReader reads the feed of a counter, which must have no gap and no repeat.
type feedReader struct {
	key    string
	cursor string
	time   string // the cursor is at or after it
	last   int    // 0 before the first entry
}

func (f *feedReader) round(c *client) {
	if f.cursor == "" {
		now := c.do("NOW").Text
		*f = feedReader{key: f.key, cursor: now, time: now}
	}
	reply := c.try("CHANGES " + f.cursor + " MATCH " + f.key + " BLOCK 100 WITHVALUES")[0]
	if c.tooOld(reply, f.time) {
		f.cursor = ""
		return
	}
	if reply.IsError() {
		c.fatalf("CHANGES %s: %v", f.cursor, reply)
	}
	for _, e := range reply.Elems[1].Elems {
		if e.Field("command").Text == "forget" {
			continue // MATCH lets those through
		}
		n, err := strconv.Atoi(e.Field("value").Text)
		if err != nil || f.last != 0 && n != f.last+1 {
			c.fatalf("CHANGES %s: after %d comes %v", f.cursor, f.last, e)
		}
		f.last, f.time = n, e.Field("time").Text
		c.count("changes", 1)
	}
	f.cursor = reply.Elems[0].Text
}

// rewind overwrites some keys and puts them back. The ledgers show that it touches no others.
func rewind(c *client) {
	read := func() string {
		return fmt.Sprint(c.try("GET undo:string", "LRANGE undo:list 0 -1", "ZRANGE undo:zset 0 -1 WITHSCORES", "EXISTS undo:new"))
	}
	c.do("DEL undo:new", fill(c.random, "SET undo:string $word"), fill(c.random, "LPUSH undo:list $word"), "LTRIM undo:list 0 9",
		fill(c.random, "ZADD undo:zset $n $word"), "ZREMRANGEBYRANK undo:zset 10 -1")
	want, then := read(), c.do("NOW").Text
	c.do("DEL undo:string", "LSET undo:list 0 overwritten", "ZINCRBY undo:zset 1 overwritten", "SET undo:new "+strings.Repeat("x", 500))
	// A server at its memory limit may refuse.
	switch reply := c.try("REWIND " + then + " MATCH undo:*")[0]; {
	case c.tooOld(reply, then), strings.HasPrefix(reply.Text, "OOM"):
	case reply.Int != 4 || read() != want:
		c.fatalf("REWIND %s: %v, and left %s in place of %s", then, reply, read(), want)
	default:
		c.count("rewinds", 1)
	}
}

// A forgetter writes secrets and erases them, in a database that no pastReader asks about.
type forgetter struct {
	n         int
	forgotten []secret
}

type secret struct{ key, time string }

func (f *forgetter) round(c *client) {
	f.n++
	key := "secret:" + strconv.Itoa(f.n)
	s := secret{key, c.do("SELECT 1", "SET "+key+" hush", "NOW").Text}
	c.do("FORGET " + key)
	c.count("forgets", 1)
	f.forgotten = append(f.forgotten[max(0, len(f.forgotten)-10):], s)
	f.verify(c)
}

func (f *forgetter) verify(c *client) {
	c.do("SELECT 1")
	for _, s := range f.forgotten {
		for _, reply := range c.try("GET "+s.key, "GETAT "+s.key+" "+s.time) {
			if reply.Kind != wiretest.NullBulk && !c.tooOld(reply, s.time) {
				c.fatalf("%s was forgotten, but gives %v", s.key, reply)
			}
		}
	}
	c.do("SELECT 0")
}

func save(c *client) {
	command := pick(c.random, []string{"SAVE", "BGSAVE"})
	switch reply := c.try(command)[0]; {
	case !reply.IsError():
		c.count("saves", 1)
	case !strings.Contains(reply.Text, "in progress"):
		c.fatalf("%s: %v", command, reply)
	}
}
