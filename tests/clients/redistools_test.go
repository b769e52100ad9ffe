//go:build external

package clients

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// redis-cli on a terminal and with --pipe is tested in the folder above.

func (s server) tool(name string, args ...string) string {
	s.t.Helper()
	return s.run(append([]string{name, "-h", "127.0.0.1", "-p", s.Port}, args...)...)
}

func TestRedisCLIScan(t *testing.T) {
	s := serve(t)
	var pairs, users []string
	for i := range 1000 {
		users = append(users, fmt.Sprintf("user:%03d", i))
		pairs = append(pairs, users[i], "x", fmt.Sprint("order:", i), "x")
	}
	gives(t, s.goRedis(redis.Options{}).MSet(t.Context(), pairs), "OK")
	listed := strings.Fields(s.tool("redis-cli", "--scan", "--pattern", "user:*"))
	slices.Sort(listed)
	equal(t, slices.Compact(listed), users)
}

func TestRedisCLIBigKeys(t *testing.T) {
	s := serve(t)
	c := s.goRedis(redis.Options{})
	for name, size := range map[string]int{"small": 2, "big": 300} {
		_, err := c.Pipelined(t.Context(), func(p redis.Pipeliner) error {
			for i := range size {
				p.Append(t.Context(), name+"-string", "x")
				p.RPush(t.Context(), name+"-list", i)
				p.HSet(t.Context(), name+"-hash", i, i)
				p.SAdd(t.Context(), name+"-set", i)
				p.ZAdd(t.Context(), name+"-zset", redis.Z{Member: i})
				p.XAdd(t.Context(), &redis.XAddArgs{Stream: name + "-stream", Values: []any{"n", i}})
			}
			return nil
		})
		check(t, err)
	}
	counted, weighed := s.tool("redis-cli", "--bigkeys"), s.tool("redis-cli", "--memkeys")
	mentions(t, counted, "Sampled 12 keys")
	for _, kind := range []string{"string", "list", "hash", "set", "zset", "stream"} {
		biggest := fmt.Sprintf(`%s found '"big-%[1]s"' has `, kind)
		mentions(t, counted, biggest+"300 ")
		mentions(t, weighed, biggest)
	}
}

func TestRedisBenchmarkDefaultRun(t *testing.T) {
	s := serve(t)
	// A warning, such as that CONFIG could not be read, is not a record of this table.
	records, err := csv.NewReader(strings.NewReader(s.tool("redis-benchmark", "-n", "500", "--csv"))).ReadAll()
	check(t, err)
	var ran []string
	for _, record := range records[1:] {
		ran = append(ran, strings.Fields(record[0])[0])
	}
	equal(t, strings.Join(ran, " "), "PING_INLINE PING_MBULK SET GET INCR LPUSH RPUSH LPOP RPOP SADD HSET SPOP ZADD ZPOPMIN "+
		"LPUSH LRANGE_100 LRANGE_300 LRANGE_500 LRANGE_600 MSET")
	c := s.goRedis(redis.Options{})
	gives(t, c.Get(t.Context(), "counter:__rand_int__"), "500")
	gives(t, c.LLen(t.Context(), "mylist"), 500)
}
