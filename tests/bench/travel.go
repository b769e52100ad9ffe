package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

const (
	pastFields    = 100    // in each hash
	pastHashes    = 10_000 // at full scale
	liveReadCount = 200_000
)

var travelBenchmarks = []benchmark{
	{
		name:    "asof",
		measure: pastCollections,
		rows: []row{
			{label: "ASOF HGETALL of 100 fields p50, µs", metric: "p50"},
			{label: "ASOF HGETALL of 100 fields p99, µs", metric: "p99", target: atMost(5000)},
			{label: "Live GET p99 with no reads of the past, µs", metric: "quiet"},
			{label: "Live GET p99 beside a client that reads the past without pause, µs", metric: "busy"},
			{label: "Live GET p99 with those reads of the past, as a multiple of p99 without them", metric: "slowdown", target: atMost(2)},
		},
	},
	{
		name:    "rewind",
		measure: rewindAfterFlush,
		rows:    []row{{label: "REWIND of all keys after FLUSHALL, s", metric: "seconds", target: atMost(5)}},
	},
	{
		name:    "changes",
		measure: feedRate,
		rows: []row{
			{label: "CHANGES, thousands of entries/s", metric: "bare", target: atLeast(300)},
			{label: "CHANGES WITHVALUES, thousands of entries/s", metric: "values", target: atLeast(300)},
		},
	},
}

// A hashPast is the history of a number of hashes. Write n goes to hash n mod
// hashes, and each pass over the hashes sets the next field of each.
type hashPast struct {
	hashes int
	marks  []bookmark // from the time when every hash is full
}

func (p *hashPast) write(n int) []string {
	return []string{"HSET", key(n % p.hashes), strconv.Itoa(n / p.hashes % pastFields), value(n)}
}

// read times the reading of a random hash at a random time, and checks every field.
func (p *hashPast) read(conn *wiretest.Conn, random *rand.Rand) (float64, error) {
	h, at := random.IntN(p.hashes), p.marks[random.IntN(len(p.marks))]
	reply, micros, err := timed(conn, "ASOF", at.time, "HGETALL", key(h))
	if err != nil {
		return 0, err
	}
	right, cycle := len(reply.Elems) == 2*pastFields, p.hashes*pastFields
	var seen [pastFields]bool
	for i := 0; right && i < len(reply.Elems); i += 2 {
		field, err := strconv.Atoi(reply.Elems[i].Text)
		if right = err == nil && field >= 0 && field < pastFields && !seen[field]; right {
			first := field*p.hashes + h
			seen[field], right = true, reply.Elems[i+1].Text == value(first+(at.done-1-first)/cycle*cycle)
		}
	}
	if !right {
		return 0, fmt.Errorf("ASOF %s HGETALL %s, after %d writes, gave %v", at.time, key(h), at.done, reply)
	}
	return micros, nil
}

// pastCollections measures round trips, one request at a time: of past reads, and
// of live ones with and without them.
func pastCollections(t *trial) (measurements, error) {
	p := &hashPast{hashes: t.scaled(pastHashes)}
	marks, err := t.writeHistory(p.write)
	if err != nil {
		return nil, err
	}
	p.marks = slices.DeleteFunc(marks, func(m bookmark) bool { return m.done < p.hashes*pastFields })
	if err := t.load(0, p.hashes, func(n int) []string { return []string{"SET", key(p.hashes + n), value(n)} }); err != nil {
		return nil, err
	}
	if err := t.compressHistory(); err != nil {
		return nil, err
	}

	f, random := measurements{}, rand.New(rand.NewPCG(1, 1))
	f["p50"], f["p99"], err = percentiles(t.scaled(pastReadCount), func() (float64, error) { return p.read(t.conn, random) })
	if err != nil {
		return nil, err
	}
	if f["quiet"], err = p.liveReads(t); err != nil {
		return nil, err
	}
	stop := p.readWithoutPause(t)
	f["busy"], err = p.liveReads(t)
	f["slowdown"] = f["busy"] / f["quiet"]
	return f, errors.Join(err, stop())
}

func (p *hashPast) liveReads(t *trial) (p99 float64, err error) {
	random := rand.New(rand.NewPCG(2, 2))
	_, p99, err = percentiles(t.scaled(liveReadCount), func() (float64, error) {
		n := random.IntN(p.hashes)
		reply, micros, err := timed(t.conn, "GET", key(p.hashes+n))
		if err == nil && reply.Text != value(n) {
			err = fmt.Errorf("GET %s gave %v", key(p.hashes+n), reply)
		}
		return micros, err
	})
	return p99, err
}

// readWithoutPause reads the past on a connection of its own. It shares a core with
// the client whose latency is measured, so it decodes only one reply in a hundred.
func (p *hashPast) readWithoutPause(t *trial) (stop func() error) {
	conn, err := t.server.Dial()
	if err != nil {
		return func() error { return err }
	}
	var stopped atomic.Bool
	ended := make(chan error)
	go func() {
		var err error
		random, raw := rand.New(rand.NewPCG(3, 3)), newRawClient(conn)
		for n := 0; err == nil && !stopped.Load(); n++ {
			if n%100 == 0 {
				_, err = p.read(conn, random)
				continue
			}
			raw.send("ASOF", p.marks[random.IntN(len(p.marks))].time, "HGETALL", key(random.IntN(p.hashes)))
			for range raw.count() {
				raw.scalar()
			}
			err = raw.err
		}
		ended <- errors.Join(err, conn.Close())
	}()
	return func() error { stopped.Store(true); return <-ended }
}

func rewindAfterFlush(t *trial) (measurements, error) {
	if err := t.fill(); err != nil {
		return nil, err
	}
	before, err := successful(t.conn.Do("NOW"))
	if err != nil {
		return nil, err
	}
	if _, err := successful(t.conn.Do("FLUSHALL")); err != nil {
		return nil, err
	}
	if err := t.awaitBackgroundWork(); err != nil {
		return nil, err
	}
	reply, micros, err := timed(t.conn, "REWIND", before.Text)
	if err != nil {
		return nil, err
	}
	if reply.Int != int64(t.scaled(keyCount)) {
		return nil, fmt.Errorf("REWIND gave %v, want %d", reply, t.scaled(keyCount))
	}
	return measurements{"seconds": micros / 1e6}, t.checkFilled()
}

// checkFilled fails unless every key is as fill left it.
func (t *trial) checkFilled() error {
	for first, total := 0, t.scaled(keyCount); first < total; first += batchSize {
		args := []string{"MGET"}
		for n := first; n < min(first+batchSize, total); n++ {
			args = append(args, key(n))
		}
		reply, err := successful(t.conn.Do(args...))
		if err != nil {
			return err
		}
		for i, got := range reply.Elems {
			if got.Text != value(first+i) {
				return fmt.Errorf("%s is %v", key(first+i), got)
			}
		}
	}
	return nil
}

// feedRate measures one consumer that catches up on a commit for each key, from compressed history.
func feedRate(t *trial) (measurements, error) {
	if err := t.fill(); err != nil {
		return nil, err
	}
	if err := t.compressHistory(); err != nil {
		return nil, err
	}
	f, total := measurements{}, t.scaled(keyCount)
	for _, metric := range []string{"bare", "values"} {
		start := time.Now()
		if err := consume(newRawClient(t.conn), total, metric == "values"); err != nil {
			return nil, err
		}
		f[metric] = float64(total) / time.Since(start).Seconds() / 1000
	}
	return f, nil
}

// consume reads the whole feed, which must be the writes of fill. It asks for each
// page as soon as it has the cursor, so the server works while the last is checked.
func consume(c *rawClient, total int, withValues bool) error {
	options := []string{"COUNT", "1000"}
	if withValues {
		options = append(options, "WITHVALUES")
	}
	c.send(append([]string{"CHANGES", "0"}, options...)...)
	for seen := 0; seen < total && c.err == nil; {
		c.count()
		cursor, entries := string(c.scalar()), c.count()
		if entries == 0 && c.err == nil {
			return fmt.Errorf("the feed ends after %d entries of %d", seen, total)
		}
		if seen+entries < total {
			c.send(append([]string{"CHANGES", cursor}, options...)...)
		}
		for range entries {
			keyRight, valueRight := false, !withValues
			for range c.count() / 2 {
				switch string(c.scalar()) {
				case "key":
					keyRight = isNumbered(c.scalar(), "key:", seen)
				case "value":
					valueRight = isNumbered(c.scalar(), "v", seen)
				default:
					c.scalar()
				}
			}
			if seen++; c.err == nil && (!keyRight || !valueRight) {
				return fmt.Errorf("entry %d of the feed is not write %[1]d", seen)
			}
		}
	}
	return c.err
}

func isNumbered(text []byte, prefix string, n int) bool {
	return len(text) > len(prefix) && string(text[:len(prefix)]) == prefix && decimal(text[len(prefix):]) == n
}
