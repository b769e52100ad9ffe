//go:build external

package clients

import (
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/redis/go-redis/v9"
)

func TestRedsyncLease(t *testing.T) {
	c := serve(t).goRedis(redis.Options{})
	locks := redsync.New(goredis.NewPool(c))
	holder := locks.NewMutex("lock", redsync.WithExpiry(time.Hour))
	rival := locks.NewMutex("lock", redsync.WithExpiry(time.Hour))
	check(t, holder.Lock())
	if err := rival.TryLock(); err == nil {
		t.Fatal("two hold the lock")
	}

	gives(t, c.Expire(t.Context(), "lock", 10*time.Minute), true)
	extended, err := holder.Extend()
	check(t, err)
	equal(t, extended, true)
	equal(t, result(t, c.TTL(t.Context(), "lock")).Round(time.Hour), time.Hour)

	// Once the lease has run out, its old holder cannot release the next one's.
	gives(t, c.PExpire(t.Context(), "lock", time.Millisecond), true)
	check(t, rival.Lock())
	released, _ := holder.Unlock() // the error only says why not
	equal(t, released, false)
	gives(t, c.Get(t.Context(), "lock"), rival.Value())
}

func TestRedsyncExcludes(t *testing.T) {
	c := serve(t).goRedis(redis.Options{})
	locks := redsync.New(goredis.NewPool(c))
	increment := func() error {
		m := locks.NewMutex("lock", redsync.WithExpiry(time.Hour), redsync.WithTries(10_000), redsync.WithRetryDelay(time.Millisecond))
		if err := m.Lock(); err != nil {
			return err
		}
		n, readErr := c.Get(t.Context(), "n").Int()
		writeErr := c.Set(t.Context(), "n", n+1, 0).Err()
		_, err := m.Unlock()
		return errors.Join(readErr, writeErr, err)
	}
	gives(t, c.Set(t.Context(), "n", 0, 0), "OK")
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for range 25 {
				if err := increment(); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	writers.Wait()
	gives(t, c.Get(t.Context(), "n"), "100")
}
