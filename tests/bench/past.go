package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

const (
	pastReadCount = 20_000

	// bookmarkEvery is prime, so that bookmarks fall all over the schedule's cycle.
	bookmarkEvery = 997
)

// A schedule says which key each numbered write goes to, so that the right
// answer at any moment can be worked out rather than stored. Its value is the
// length of a cycle, a multiple of ten. Every tenth write goes to the hot key,
// key 0; each other write goes to the key numbered as its place in the cycle.
type schedule int

func (s schedule) keyOf(write int) int {
	if write%10 == 0 {
		return 0
	}
	return write % int(s)
}

// lastWrite returns the last write to key k among the first done, if any.
func (s schedule) lastWrite(k, done int) (write int, ok bool) {
	period := int(s)
	if k == 0 {
		period = 10
	}
	return k + (done-1-k)/period*period, done > k
}

// A bookmark is a time at which exactly done writes had been made.
type bookmark struct {
	time string
	done int
}

// pastReads measures the round trip of GETAT at random times in compressed history, one request at
// a time, in microseconds, and checks every answer.
func pastReads(t *trial) (measurements, error) {
	s := schedule(t.scaled(keyCount))
	marks, err := t.writeHistory(func(n int) []string { return []string{"SET", key(s.keyOf(n)), value(n)} })
	if err != nil {
		return nil, err
	}
	if err := t.compressHistory(); err != nil {
		return nil, err
	}
	random := rand.New(rand.NewPCG(1, 1))
	f := measurements{}
	for _, kind := range []string{"random", "hot"} {
		f[kind+" p50"], f[kind+" p99"], err = percentiles(t.scaled(pastReadCount), func() (float64, error) {
			k := 0
			for kind == "random" && k == 0 {
				k = s.keyOf(random.IntN(int(s)))
			}
			return readPast(t, s, k, marks[random.IntN(len(marks))])
		})
		if err != nil {
			return nil, err
		}
	}
	return f, nil
}

func percentiles(samples int, take func() (float64, error)) (p50, p99 float64, err error) {
	taken := make([]float64, samples)
	for i := range taken {
		if taken[i], err = take(); err != nil {
			return 0, 0, err
		}
	}
	slices.Sort(taken)
	return taken[samples/2], taken[samples*99/100], nil
}

func timed(conn *wiretest.Conn, args ...string) (reply wiretest.Reply, micros float64, err error) {
	start := time.Now()
	reply, err = successful(conn.Do(args...))
	return reply, float64(time.Since(start)) / float64(time.Microsecond), err
}

func (t *trial) writeHistory(write func(n int) []string) ([]bookmark, error) {
	var marks []bookmark
	for done, total := 0, t.scaled(versionCount); done < total; {
		next := min(done+bookmarkEvery, total)
		if err := t.load(done, next, write); err != nil {
			return nil, err
		}
		now, err := successful(t.conn.Do("NOW"))
		if err != nil {
			return nil, err
		}
		done = next
		marks = append(marks, bookmark{now.Text, done})
	}
	return marks, nil
}

func readPast(t *trial, s schedule, k int, at bookmark) (micros float64, err error) {
	name := key(k)
	reply, micros, err := timed(t.conn, "GETAT", name, at.time)
	if err != nil {
		return 0, err
	}
	want := "(nil)"
	if write, ok := s.lastWrite(k, at.done); ok {
		want = `"` + value(write) + `"`
	}
	if reply.String() != want {
		return 0, fmt.Errorf("GETAT %s %s gave %v, want %s", name, at.time, reply, want)
	}
	return micros, nil
}
