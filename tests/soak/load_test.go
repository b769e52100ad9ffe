package soak

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// fill replaces $n, $word and $text with random ones, and any other $name with a key of that family.
func fill(random *rand.Rand, template string) string {
	return os.Expand(template, func(name string) string {
		switch name {
		case "n":
			return strconv.Itoa(1 + random.IntN(80))
		case "word":
			return "w" + strconv.Itoa(random.IntN(300))
		case "text":
			return randomText(random)
		case "big":
			return "churn:big:" + strconv.Itoa(random.IntN(1<<random.IntN(24))) // a few hot, and ever new ones
		}
		return "churn:" + name + ":" + strconv.Itoa(random.IntN(8))
	})
}

// randomText returns up to 12 KB. Half of its results compress very well, and the others to about half.
func randomText(random *rand.Rand) string {
	size := 1 + random.IntN(1<<random.IntN(13))
	if random.IntN(2) == 0 {
		return strings.Repeat(strconv.Itoa(100+random.IntN(900)), size)
	}
	text := make([]byte, 3*size)
	for i := range text {
		text[i] = byte('a' + random.IntN(26))
	}
	return string(text)
}

var commands = []string{
	"SET $string $word", "APPEND $string $word", "SETRANGE $string $n $word", "GETDEL $string", "MSET $string $word $string $word",
	"RENAME $string $string", "COPY $list $list REPLACE", "UNLINK $hash", "INCRBYFLOAT $number 0.$n", "GET $big", "MGET $big $big",
	"SETBIT $bits $n$n 1", "BITFIELD $bits INCRBY u8 $n 3", "BITOP XOR $bits $bits $bits", "PFADD $hll $word $word", "PFMERGE $hll $hll",
	"LPUSH $list $word $word", "RPUSH $list $word", "LPOP $list", "LMOVE $list $list LEFT RIGHT", "LREM $list 0 $word", "SORT $list ALPHA",
	"HSET $hash $word $word $word $n", "HDEL $hash $word", "HINCRBY $hash n $n", "HRANDFIELD $hash 3", "HSCAN $hash 0",
	"SADD $set $word $n", "SPOP $set", "SMOVE $set $set $word", "SUNIONSTORE $set $set $set",
	"ZADD $zset $n $word $n $word", "ZINCRBY $zset $n $word", "ZPOPMIN $zset", "ZUNIONSTORE $zset 2 $zset $zset AGGREGATE MAX",
	"GEOADD $geo $n $n $word", "GEOSEARCH $geo FROMLONLAT $n $n BYRADIUS 900 km",
	"XADD $stream MAXLEN 50 * $word $n", "XGROUP CREATE $stream g 0 MKSTREAM", "XREADGROUP GROUP g $word COUNT 2 STREAMS $stream >",
	"XAUTOCLAIM $stream g $word 0 0 COUNT 2", "XTRIM $stream MAXLEN $n",
	"SCAN 0 COUNT 20", "RANDOMKEY", "PUBLISH noise $text",
	// Ever new scripts would look like a leak, for the half hour that they take to fill their cache.
	"EVAL return(redis.call('INCR',KEYS[1])+$n) 1 $counter",
}

// Each of these opens files.
var pastCommands = []string{"HISTORY $hash COUNT 5", "HISTORY $big", "GETAT $string -1s", "REVERT $zset -1s", "CHANGES -100ms COUNT 20"}

var expected = regexp.MustCompile(`^(TOOOLD|GAP|UNSEARCHED|ERR history before .* does not wait for|NOGROUP|BUSYGROUP|ERR no such key|ERR source and destination)`)

// churn writes keys of all types. It gives each a TTL, so that it expires or is evicted.
func churn(c *client) {
	batch := []string{fill(c.random, pick(c.random, pastCommands))}
	for range 4 {
		batch = append(batch, fill(c.random, "SET $big $text EX 1$n"))
	}
	for range 10 {
		batch = append(batch, fill(c.random, pick(c.random, commands)))
	}
	for _, word := range strings.Fields(strings.Join(batch, " ")) {
		if strings.HasPrefix(word, "churn:") && !strings.HasPrefix(word, "churn:big") {
			batch = append(batch, fmt.Sprintf("PEXPIRE %s %d NX", word, 1+c.random.IntN(20000)))
		}
	}
	for i, reply := range c.try(batch...) {
		if reply.IsError() && !expected.MatchString(reply.Text) {
			c.fatalf("%.200s: %v", batch[i], reply)
		}
	}
}

// wait blocks for what churn may bring.
func wait(c *client) {
	if reply := c.do(fill(c.random, pick(c.random, []string{
		"BLPOP $list $list 0.1", "BLMOVE $list $list LEFT LEFT 0.1", "BZPOPMAX $zset 0.1", "XREAD BLOCK 100 STREAMS $stream $",
	}))); !reply.IsNull() {
		c.count("wake-ups", 1)
	}
}

func requestHTTP(c *client) {
	method, rest, _ := strings.Cut(fill(c.random, pick(c.random, []string{
		`PUT /v1/kv/$string {"value": "$word", "ttlSeconds": $n}`, "GET /v1/kv/$big", "GET /v1/kv/$string?at=-1s", "DELETE /v1/kv/$set",
		"GET /v1/kv?limit=20", "GET /v1/admin/history/$list?limit=5", `POST /v1/mget {"keys": ["$big", "$string"]}`,
		"GET /v1/admin/stats", "POST /v1/admin/sweep", "GET /readyz",
	})), " ")
	path, body, _ := strings.Cut(rest, " ")
	allowed := []int{http.StatusOK, http.StatusCreated, http.StatusNotFound, http.StatusGone}
	if status, text := c.request(method, path, body); !slices.Contains(allowed, status) {
		c.fatalf("%s %s: %d %s", method, path, status, text)
	}
}

// publishAndReceive publishes to a subscriber of its own.
func publishAndReceive(c *client) {
	listener := c.dial(false)
	defer listener.Close()
	c.must(listener.Send("PSUBSCRIBE", "talk:*"))
	c.receive(listener)
	for range 3 {
		word := fill(c.random, "$word")
		c.do("PUBLISH talk:" + word + " " + word)
		if seen := c.receive(listener); !slices.Equal(seen.Texts(), []string{"pmessage", "talk:*", "talk:" + word, word}) {
			c.fatalf("published %s, but heard %v", word, seen)
		}
		c.count("messages", 1)
	}
}

// An evictionCounter counts evictions, which a server does only since its start.
type evictionCounter struct{ seen int }

func (a *evictionCounter) round(c *client) {
	if c.rounds == 0 {
		a.seen = 0
	}
	n := int(c.do("STATS").Field("evictions").Int)
	c.count("evictions", n-a.seen)
	a.seen = n
}
