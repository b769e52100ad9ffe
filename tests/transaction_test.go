package tests

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"
)

func TestKillLeavesNoHalfTransaction(t *testing.T) {
	t.Logf("-seed %d", *seed)
	random := rand.New(rand.NewPCG(*seed, 0))
	padding := strings.Repeat("x", 40<<10) // so that a commit takes several chunks
	work := newWorkDir(t)
	var acked atomic.Int64
	for range *kills {
		srv := work.serve()
		c := srv.client(redis.Options{})
		goal, stopped := acked.Load()+1+random.Int64N(100), make(chan struct{})
		go func() {
			defer close(stopped)
			for ctx := t.Context(); ; acked.Add(1) {
				tx := c.TxPipeline()
				tx.Incr(ctx, "first")
				tx.Set(ctx, "padding", padding, 0)
				tx.RPush(ctx, "list", "x")
				tx.Incr(ctx, "last")
				if _, err := tx.Exec(ctx); err != nil {
					return
				}
			}
		}()
		eventually(t, "transactions have been acknowledged", func() bool { return acked.Load() >= goal })
		srv.Kill()
		<-stopped

		srv = work.serve()
		n, err := srv.client(redis.Options{}).LLen(t.Context(), "list").Result()
		check(t, err)
		if before := acked.Swap(n); n != before && n != before+1 {
			t.Fatalf("%d transactions were acknowledged, and %d survived", before, n)
		}
		count := strconv.Quote(strconv.FormatInt(n, 10))
		srv.dial().expect("MGET first last", "["+count+", "+count+"]")
		srv.Kill()
	}
}
