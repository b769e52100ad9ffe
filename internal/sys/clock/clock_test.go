package clock

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestSteps(t *testing.T) {
	f := NewFake()
	c := New(f.Read)
	start := c.Now()
	for i, s := range []struct{ step, advance, want time.Duration }{
		{0, time.Second, time.Second},
		{-time.Second, 0, time.Second},
		{0, 32 * time.Second, 32500 * time.Millisecond}, // half caught up
		{0, 32 * time.Second, 64 * time.Second},
		{0, time.Second, 65 * time.Second},
		{time.Hour, 0, time.Hour + 65*time.Second},
	} {
		f.Step(s.step)
		f.Advance(s.advance)
		if got := time.Duration(c.Tick() - start); got != s.want {
			t.Fatalf("step %d: at %v, want %v", i, got, s.want)
		}
	}
}

func TestResumeRunsOn(t *testing.T) {
	f := NewFake()
	c := New(f.Read)
	ahead := c.Now() + int64(time.Hour)
	c.Resume(ahead)
	c.Resume(1)
	f.Advance(64 * time.Second)
	if got := time.Duration(c.Tick() - ahead); got != 63*time.Second {
		t.Fatalf("ran on by %v", got)
	}
}

func TestTimeNeverFalls(t *testing.T) {
	f, rng := NewFake(), rand.New(rand.NewPCG(1, 0))
	c := New(f.Read)
	for range 10_000 {
		last := c.Next()
		f.Step(time.Duration(rng.Int64N(2e9) - 1e9))
		f.Advance(time.Duration(rng.Int64N(1e6)))
		if wall, _ := f.Read(); c.Tick() < max(last, wall) || c.Next() <= last {
			t.Fatalf("at %d after %d, with the wall clock at %d", c.Now(), last, wall)
		}
	}
}
