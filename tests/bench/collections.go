package main

import (
	"strconv"
	"time"
)

// anyMember is what redis-benchmark turns into one of the names that key gives.
const anyMember = "key:__rand_int__"

var collectionBenchmarks = []benchmark{
	pipelined("hset", "HSET", 1.1, nil, "HSET", "h", anyMember, value(0)),
	pipelined("lpush", "LPUSH", 1.2, nil, "LPUSH", "l", value(0)),
	pipelined("lpop", "LPOP", 1.2, filled(requestCount, listItem), "LPOP", "l"),
	pipelined("sadd", "SADD", 1.1, nil, "SADD", "s", anyMember),
	pipelined("zadd", "ZADD", 1.1, nil, "ZADD", "z", "__rand_int__", anyMember),
	pipelined("xadd", "XADD", 1.1, nil, "XADD", "x", "*", "field", value(0)),
	pipelined("hget", "HGET", 1.1, filled(keyCount, hashField), "HGET", "h", anyMember),
	pipelined("lrange", "LRANGE of 10", 1.1, filled(keyCount, listItem), "LRANGE", "l", "0", "9"),
	pipelined("zrange", "ZRANGE of 10", 1.1, filled(keyCount, zsetMember), "ZRANGE", "z", "1000", "1009"),
	{
		name:    "hash-memory",
		measure: memoryPerKey(filled(keyCount, smallHash)),
		rows:    memoryRows("5-field hash"),
	},
	{
		name:    "zset-memory",
		measure: memoryPerKey(filled(keyCount, zsetMember)),
		rows:    memoryRows("member of one sorted set"),
	},
	{name: "scaling", measure: scaling, rows: scalingRows()},
}

// pipelined compares the rate of one command with that of Redis with its log.
func pipelined(name, label string, ratio float64, prepare func(*trial) error, command ...string) benchmark {
	return benchmark{
		name:    name,
		measure: throughput(prepare, append([]string{"-P", "32"}, command...)...),
		rows:    []row{{label: "Pipelined " + label + ", thousands/s", metric: "rate", against: redisEverysec, target: atLeast(ratio)}},
	}
}

func memoryRows(each string) []row {
	return []row{
		{label: "RssAnon per " + each + ", once the server is idle, bytes", metric: "total", against: redisVolatile, target: atMost(1.2)},
		{label: "RssAnon per " + each + ", just after the last write, bytes", metric: "loaded", against: redisVolatile, target: atMost(1.2)},
	}
}

func filled(count int, command func(n int) []string) func(*trial) error {
	return func(t *trial) error { return t.load(0, t.scaled(count), command) }
}

// scattered visits the numbers below a power of ten in no useful order.
func scattered(n, limit int) int { return n * 7919 % limit }

func hashField(n int) []string   { return []string{"HSET", "h", key(n), value(n)} }
func listItem(n int) []string    { return []string{"RPUSH", "l", value(n)} }
func setMember(n int) []string   { return []string{"SADD", "s", key(n)} }
func streamEntry(n int) []string { return []string{"XADD", "x", "*", "field", value(n)} }

func zsetMember(n int) []string {
	return []string{"ZADD", "z", strconv.Itoa(scattered(n, keyCount)), key(n)}
}

func smallHash(n int) []string {
	id := strconv.Itoa(n)
	return []string{"HSET", key(n), "name", "user-" + id, "email", id + "@example.com", "plan", "basic", "visits", id, "city", "Lisbon"}
}

// A change is two commands that together leave a collection at its size.
type change struct {
	add  func(n int) []string
	undo func(n, size int) []string
}

var changes = []change{
	{hashField, func(n, _ int) []string { return []string{"HDEL", "h", key(n)} }},
	{listItem, func(_, _ int) []string { return []string{"LPOP", "l"} }},
	{setMember, func(n, _ int) []string { return []string{"SREM", "s", key(n)} }},
	{zsetMember, func(n, _ int) []string { return []string{"ZREM", "z", key(n)} }},
	{streamEntry, func(_, size int) []string { return []string{"XTRIM", "x", "MAXLEN", strconv.Itoa(size - 1)} }},
}

func (c change) name() string { return c.add(0)[0] + " and " + c.undo(0, 1)[0] }

// Redis's complexity for these is constant or logarithmic. Twice the time leaves
// room for that and for the processor's cache; linear cost would show as ten.
func scalingRows() (rows []row) {
	for _, c := range changes {
		rows = append(rows, row{
			label: "Time for " + c.name() + " with a million elements over that with 100,000", metric: c.name(), target: atMost(2),
		})
	}
	return rows
}

// scaling measures, for each change, how many times longer it takes in a collection
// ten times the size.
func scaling(t *trial) (measurements, error) {
	result := measurements{}
	for _, c := range changes {
		var took [2]time.Duration
		for i, size := range []int{t.scaled(keyCount / 10), t.scaled(keyCount)} {
			if _, err := successful(t.conn.Do("FLUSHALL")); err != nil {
				return nil, err
			}
			if err := t.load(0, size, c.add); err != nil {
				return nil, err
			}
			if err := t.awaitBackgroundWork(); err != nil {
				return nil, err
			}
			began := time.Now()
			err := t.load(0, t.scaled(keyCount), func(n int) []string {
				if n%2 == 0 {
					return c.undo(scattered(n/2, size), size)
				}
				return c.add(scattered(n/2, size))
			})
			if took[i] = time.Since(began); err != nil {
				return nil, err
			}
		}
		result[c.name()] = float64(took[1]) / float64(took[0])
	}
	return result, nil
}
