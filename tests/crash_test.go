package tests

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

var kills = flag.Int("kills", 6, "kills for each appendfsync policy")

// A writer numbers its writes from 1 and sends them one at a time. Write n
// adds key n and moves two markers to n, all in one MSET, so the markers say
// exactly which keys must exist.
type writer struct {
	name  string
	acked int
}

func (w *writer) key(n int) string { return w.name + ":" + strconv.Itoa(n) }

// run writes until the connection breaks. It returns any other error.
func (w *writer) run(ctx context.Context, c *redis.Client, total *atomic.Int64) error {
	for {
		n := w.acked + 1
		err := c.MSet(ctx, w.name+":first", n, w.key(n), n, w.name+":last", n).Err()
		if errorReply := redis.Error(nil); errors.As(err, &errorReply) {
			return err
		} else if err != nil {
			return nil
		}
		w.acked = n
		total.Add(1)
	}
}

// verify allows the one write that was in flight to have happened, whole.
func (w *writer) verify(t *testing.T, c *redis.Client) {
	t.Helper()
	keys := []string{w.name + ":first", w.name + ":last"}
	for n := 1; n <= w.acked+1; n++ {
		keys = append(keys, w.key(n))
	}
	values, err := c.MGet(t.Context(), keys...).Result()
	check(t, err)
	first, last, written := values[0], values[1], values[2:]
	if written[w.acked] != nil {
		w.acked++
	}
	for i, value := range written[:w.acked] {
		if value != strconv.Itoa(i+1) {
			t.Fatalf("acknowledged write lost: %s = %v", w.key(i+1), value)
		}
	}
	var want any
	if w.acked > 0 {
		want = strconv.Itoa(w.acked)
	}
	if first != want || last != want {
		t.Fatalf("half a commit: %s has %d keys but markers %v and %v", w.name, w.acked, first, last)
	}
}

func TestKillLosesNoAcknowledgedWrite(t *testing.T) {
	for _, policy := range []string{"everysec", "always"} {
		t.Run(policy, func(t *testing.T) {
			t.Logf("-seed %d", *seed)
			random := rand.New(rand.NewPCG(*seed, 0))
			writers := make([]*writer, 8)
			for i := range writers {
				writers[i] = &writer{name: fmt.Sprint("writer", i)}
			}
			work := newWorkDir(t)
			srv := work.serve("--appendfsync", policy)
			for round := range *kills {
				killUnderLoad(t, srv, writers, 1+random.Int64N(800), round%2 == 1)
				srv = work.serve("--appendfsync", policy)
				c := srv.client(redis.Options{})
				for _, w := range writers {
					w.verify(t, c)
				}
			}
		})
	}
}

// killUnderLoad kills srv once that many more writes have been acknowledged,
// and if asked, just after starting a snapshot.
func killUnderLoad(t *testing.T, srv *server, writers []*writer, writes int64, snapshot bool) {
	t.Helper()
	var total atomic.Int64
	var running sync.WaitGroup
	defer running.Wait()
	defer srv.Kill()
	for i, w := range writers {
		c := srv.client(redis.Options{Protocol: 2 + i%2})
		running.Go(func() {
			if err := w.run(t.Context(), c, &total); err != nil {
				t.Errorf("%s: %v", w.name, err)
			}
		})
	}
	eventually(t, "the writers have made progress", func() bool { return total.Load() >= writes || t.Failed() })
	if snapshot {
		srv.dial().expect("BGSAVE", "Background saving started")
	}
}

func TestRestartDoesNotExtendADeadline(t *testing.T) {
	work := newWorkDir(t)
	srv := work.serve()
	c := srv.dial()
	c.expect("SET kept v", "OK")
	c.expect("SET lease v PX 500", "OK")
	srv.Kill()
	time.Sleep(501 * time.Millisecond) // the binary runs on the real clock

	c = work.serve().dial()
	c.expect("MGET kept lease", `["v", (nil)]`)
}

func TestVersionsAreNotReusedAfterAKill(t *testing.T) {
	work := newWorkDir(t)
	srv := work.serve()
	c := srv.dial()
	c.expect("SET k old", "OK")
	c.expect("DEL k", "(integer) 1")
	srv.Kill()

	c = work.serve().dial()
	c.expect("SET k new", "OK")
	c.expect("CAS k 1 stale", "(error) CONFLICT current version is 3")
}
