package persistence

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/types/storage"
)

func TestTheExpectedWindowIsWhatThenHappens(t *testing.T) {
	const budget = 256 << 10
	for name, c := range map[string]struct {
		keys      int
		text      func(*rand.Rand, int) string
		retention time.Duration
		writes    int
		format    int // 1 is not compressed
	}{
		"small data in format 1":        {1, repetitiveText, 0, 400, 1},
		"large data in format 1":        {150, repetitiveText, 0, 700, 1},
		"small data":                    {1, randomText, 24 * time.Hour, 400, 2},
		"small data that compresses":    {1, repetitiveText, 0, 1200, 2},
		"a quarter of the budget":       {16, randomText, 0, 400, 2},
		"large data":                    {150, randomText, 24 * time.Hour, 700, 2},
		"large data that compresses":    {150, repetitiveText, 0, 1200, 2},
		"large data and a short period": {150, randomText, 16 * time.Second, 300, 2},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, storage.Options{MaxHistoryBytes: budget, Retention: c.retention, Format: c.format})
			rng := rand.New(rand.NewPCG(1, 0))
			var expected time.Duration
			shortest := time.Duration(math.MaxInt64)
			for i := range c.writes {
				r.set(fmt.Sprint("k", i%c.keys), c.text(rng, 4000))
				r.pass(time.Second)
				if i == c.writes/2 {
					expected = r.db.Stats().Window
				} else if i > c.writes/2 {
					shortest = min(shortest, time.Duration(r.db.clock.Now()-r.db.catalog.Peek().Horizon()))
				}
			}
			t.Logf("expected %v, and the shortest window was %v", expected, shortest)
			if expected < shortest*85/100 || expected > shortest*115/100 {
				t.Fail()
			}
		})
	}
}

func TestAShortWindowIsWarnedOfOnce(t *testing.T) {
	r := newRig(t, storage.Options{MaxHistoryBytes: 64 << 10, Retention: 24 * time.Hour})
	rng := rand.New(rand.NewPCG(1, 0))
	write := func(n int, every time.Duration, want storage.Limit, warnings int) {
		t.Helper()
		for range n {
			r.set("k", randomText(rng, 2000))
			r.pass(every)
		}
		got, logged := r.db.Stats().ShortenedBy, strings.Count(r.logs.String(), "raise history-max-bytes")
		if got != want || logged != warnings {
			t.Fatalf("shortened by %q, with %d warnings; want %q and %d", got, logged, want, warnings)
		}
	}
	write(5, time.Second, storage.NoLimit, 0)      // the server is young
	write(100, 10*time.Minute, storage.NoLimit, 0) // the budget leaves several hours
	write(200, time.Second, storage.BudgetLimit, 1)
	write(1, time.Hour, storage.NoLimit, 1)
	write(100, time.Second, storage.BudgetLimit, 1)

	r.opts.MaxHistoryBytes *= 2
	r.db.Configure(r.opts)
	write(1, time.Second, storage.NoLimit, 1)
	write(100, time.Second, storage.BudgetLimit, 2)

	r.opts.Retention = 10 * time.Second // which the budget covers
	r.db.Configure(r.opts)
	write(30, time.Second, storage.NoLimit, 2)
}
