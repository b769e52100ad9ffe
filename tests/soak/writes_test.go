package soak

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// window is how many of its latest steps a ledger's collections hold.
const window = 20

// A ledger takes numbered steps, each one commit that changes a key of every type. What the keys
// hold follows from the number alone, so a lost or partial commit shows, now or in the past.
type ledger struct {
	name        string
	acked, sent int
	marks       []mark
}

// A mark is a time when a ledger had taken so many steps.
type mark struct {
	time  string
	steps int
}

func (l *ledger) step(n int) []string {
	return strings.Split(fmt.Sprintf(`INCR %[1]s:count
		RPUSH %[1]s:list %[2]d
		LTRIM %[1]s:list -%[4]d -1
		HSET %[1]s:hash %[2]d %[2]d
		HDEL %[1]s:hash %[3]d
		SADD %[1]s:set %[2]d
		SREM %[1]s:set %[3]d
		ZADD %[1]s:zset %[2]d %[2]d
		ZREM %[1]s:zset %[3]d
		XADD %[1]s:stream MAXLEN %[4]d %[2]d-1 step %[2]d`, l.name, n, n-window, window), "\n")
}

// script runs each of its arguments as a command.
const script = `for _, command in ipairs(ARGV) do
	local words = {}
	for word in command:gmatch('%S+') do words[#words+1] = word end
	redis.call(unpack(words))
end`

func (l *ledger) round(c *client) {
	if c.rounds%50 == 0 {
		l.verify(c)
	}
	l.sent++
	step := l.step(l.sent)
	eval := append([]string{"EVAL", script, "0"}, step...)
	switch c.random.IntN(4) {
	case 0:
		reply, err := c.conn.Do(eval...)
		if c.must(err); reply.IsError() {
			c.fatalf("step %d: %v", l.sent, reply)
		}
	case 1:
		body, err := json.Marshal(map[string][]string{"args": eval})
		c.must(err)
		if status, text := c.request("POST", "/v1/command", string(body)); status != http.StatusOK {
			c.fatalf("step %d: %d %s", l.sent, status, text)
		}
	default:
		c.do(slices.Concat([]string{"MULTI"}, step, []string{"EXEC"})...)
	}
	l.acked = l.sent
	c.count("checked writes", 1)
	if c.random.IntN(10) == 0 {
		l.marks = remember(c.random, l.marks, mark{c.do("NOW").Text, l.acked})
		if i := c.random.IntN(len(l.marks)); !l.compare(c, l.marks[i]) {
			tooOld := l.marks[i].time
			l.marks = slices.DeleteFunc(l.marks, func(m mark) bool { return m.time <= tooOld })
		}
	}
}

// verify checks the present. A step that a kill left unanswered may have happened or not.
func (l *ledger) verify(c *client) {
	l.acked = c.counter(l.name+":count", l.acked, l.sent)
	l.sent = l.acked
	l.compare(c, mark{steps: l.acked})
}

// compare checks the keys at a mark, or now if it has no time. It returns false if that is too old.
func (l *ledger) compare(c *client, m mark) bool {
	var want []int
	for n := max(1, m.steps-window+1); n <= m.steps; n++ {
		want = append(want, n)
	}
	for _, read := range []string{"LRANGE %s:list 0 -1", "HVALS %s:hash", "SMEMBERS %s:set", "ZRANGE %s:zset 0 -1", "XRANGE %s:stream - +"} {
		if read = fmt.Sprintf(read, l.name); m.time != "" {
			read = "ASOF " + m.time + " " + read
		}
		reply := c.try(read)[0]
		if c.tooOld(reply, m.time) {
			return false
		}
		var got []int
		for _, e := range reply.Elems {
			if e.Kind == wiretest.Array {
				e = e.Elems[1].Field("step")
			}
			n, _ := strconv.Atoi(e.Text) // anything else is 0, which is no step
			got = append(got, n)
		}
		if strings.Contains(read, "HVALS") || strings.Contains(read, "SMEMBERS") {
			slices.Sort(got)
		}
		if reply.IsError() || !slices.Equal(got, want) {
			c.fatalf("%s after step %d: %v", read, m.steps, reply)
		}
		if m.time != "" {
			c.count("past answers", 1)
		}
	}
	return true
}

// counter returns a key's number, which must be from acked to sent.
func (c *client) counter(key string, acked, sent int) int {
	n, _ := strconv.Atoi(c.do("GET " + key).Text) // absent is 0
	if n < acked || n > sent {
		c.fatalf("%s is %d, but %d writes were acknowledged and %d sent", key, n, acked, sent)
	}
	return n
}

// A plainCounter counts with plain commands, outside any transaction.
type plainCounter struct {
	acked, sent int
	version     int64 // the highest seen
}

func (t *plainCounter) round(c *client) {
	t.verify(c)
	switch c.random.IntN(4) {
	case 0:
		t.sent++
		if status, text := c.request("PUT", "/v1/kv/counter", fmt.Sprintf(`{"value": %d}`, t.sent)); status/100 != 2 {
			c.fatalf("PUT: %d %s", status, text)
		}
	case 1:
		t.sent++
		c.do(fmt.Sprintf("CAS counter %d %d", t.version, t.sent))
	default:
		n := 1 + c.random.IntN(8)
		t.sent += n
		c.do(slices.Repeat([]string{"INCR counter"}, n)...)
	}
	c.count("checked writes", t.sent-t.acked)
	t.acked = t.sent
	t.version++ // at least
}

func (t *plainCounter) verify(c *client) {
	t.acked = c.counter("counter", t.acked, t.sent)
	t.sent = t.acked
	version := c.do("VERSION counter").Int
	if version < t.version {
		c.fatalf("the counter's version is %d, but had reached %d", version, t.version)
	}
	t.version = version
}
