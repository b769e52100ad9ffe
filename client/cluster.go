package client

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
)

// maxSkew is the longest that a bookmark waits for a shard's clock.
const maxSkew = 5 * time.Second

// now takes the latest of the shards' bookmarks, which is after every acknowledged write.
// That is before every later write only once each shard's clock has reached it.
func (c *cluster) now(ctx context.Context) (time.Time, error) {
	times, err := gather(ctx, c, func(s shard) (time.Time, error) { return s.Now(ctx) })
	if err != nil {
		return time.Time{}, err
	}
	latest := slices.MaxFunc(times, time.Time.Compare)
	if len(times) > 1 {
		_, err = gather(ctx, c, func(s shard) (struct{}, error) { return struct{}{}, s.waitForClock(ctx, latest) })
	}
	if err != nil {
		return time.Time{}, err
	}
	return latest, nil
}

// waitForClock returns when the shard's past is fixed up to t.
func (s shard) waitForClock(ctx context.Context, t time.Time) error {
	for {
		now, err := s.Now(ctx)
		behind := t.Sub(now)
		switch {
		case err != nil || behind <= 0:
			return err
		case behind > maxSkew:
			return fmt.Errorf("yore: the clock at %s is %v behind another shard's, and at most %v is waited for", s.addr, behind.Round(time.Millisecond), maxSkew)
		}
		select {
		case <-time.After(behind):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *cluster) stats(ctx context.Context) (sum Stats, err error) {
	all, err := gather(ctx, c, func(s shard) (Stats, error) { return s.Stats(ctx) })
	for _, s := range all {
		sum.Keys += s.Keys
		sum.Capacity += s.Capacity
		sum.Hits += s.Hits
		sum.Misses += s.Misses
		sum.Evictions += s.Evictions
		sum.HistoryBytes += s.HistoryBytes
		sum.ForgetPending += s.ForgetPending
		if s.Horizon.After(sum.Horizon) {
			sum.Horizon = s.Horizon
		}
		if sum.ExpectedWindow == 0 || s.ExpectedWindow != 0 && s.ExpectedWindow < sum.ExpectedWindow {
			sum.ExpectedWindow = s.ExpectedWindow
		}
	}
	if slices.ContainsFunc(all, func(s Stats) bool { return s.Capacity == 0 }) {
		sum.Capacity = 0
	}
	return sum, err
}

// rewind starts with a dry run, so that what one shard would refuse is done on none.
func (c *cluster) rewind(ctx context.Context, t time.Time, o RewindOptions) (int64, error) {
	differing, err := gather(ctx, c, func(s shard) (int64, error) {
		return s.Rewind(ctx, t, RewindOptions{Match: o.Match, DryRun: true})
	})
	if err != nil || o.DryRun {
		return total(differing), err
	}
	var reverted atomic.Int64
	err = c.writeOnEachShard(ctx, func(s shard) error {
		n, err := s.Rewind(ctx, t, o)
		reverted.Add(n)
		return err
	})
	return reverted.Load(), err
}

// writeOnEachShard calls write for all shards at once, and for all again if a range moves meanwhile.
// So a second write must change nothing more.
func (c *cluster) writeOnEachShard(ctx context.Context, write func(shard) error) error {
	return c.retry(ctx, func(shards []shard) error {
		return whileOwnersStable(ctx, shards, func() error {
			return onEachShard(shards, func(_ int, s shard) error {
				err := write(s)
				if isTransient(err) && !isMisplaced(err) {
					return finalError{err} // it may have happened
				}
				return err
			})
		})
	})
}

func total(counts []int64) (sum int64) {
	for _, n := range counts {
		sum += n
	}
	return sum
}

// bySlot groups keys as commands may have them.
func bySlot(keys []string) [][]string {
	groups := make(map[int][]string)
	for _, key := range keys {
		at := slot.Of([]byte(key))
		groups[at] = append(groups[at], key)
	}
	return slices.Collect(maps.Values(groups))
}
