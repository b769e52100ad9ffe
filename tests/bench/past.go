package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"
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

// pastReads measures the round trip of GETAT at random times, one request at
// a time, in microseconds, and checks every answer.
func pastReads(t *trial) (figures, error) {
	s := schedule(t.scaled(keyCount))
	marks, err := writeHistory(t, s)
	if err != nil {
		return nil, err
	}
	if err := t.settle(); err != nil {
		return nil, err
	}
	random := rand.New(rand.NewPCG(1, 1))
	f := figures{}
	for _, kind := range []string{"random", "hot"} {
		micros := make([]float64, t.scaled(pastReadCount))
		for i := range micros {
			k := 0
			for kind == "random" && k == 0 {
				k = s.keyOf(random.IntN(int(s)))
			}
			if micros[i], err = readPast(t, s, k, marks[random.IntN(len(marks))]); err != nil {
				return nil, err
			}
		}
		slices.Sort(micros)
		f[kind+" p50"], f[kind+" p99"] = micros[len(micros)/2], micros[len(micros)*99/100]
	}
	return f, nil
}

func writeHistory(t *trial, s schedule) ([]bookmark, error) {
	set := func(n int) []string { return []string{"SET", key(s.keyOf(n)), value(n)} }
	var marks []bookmark
	for done, total := 0, t.scaled(versionCount); done < total; {
		next := min(done+bookmarkEvery, total)
		if err := t.load(done, next, set); err != nil {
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
	name, start := key(k), time.Now()
	reply, err := successful(t.conn.Do("GETAT", name, at.time))
	elapsed := time.Since(start)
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
	return float64(elapsed) / float64(time.Microsecond), nil
}
