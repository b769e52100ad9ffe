package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/cluster/slot"
)

// maxRetryTime is how long a call on all shards waits for an election or a move.
const maxRetryTime = 15 * time.Second

// A router is a *redis.ClusterClient, or something that embeds one.
type router interface {
	ForEachMaster(ctx context.Context, fn func(context.Context, *redis.Client) error) error
	MasterForKey(ctx context.Context, key string) (*redis.Client, error)
}

type cluster struct{ router }

// A shard is a leader and its ranges, according to go-redis's slot map, which may be out of date.
type shard struct {
	*Client // sends to that node, and follows no redirect
	addr    string
	ranges  slot.Set
}

// rangeKeys has a key of each range, since go-redis tells who owns a key and not a slot.
var rangeKeys = sync.OnceValue(func() (keys [slot.Ranges]string) {
	for n, left := 0, slot.Ranges; left > 0; n++ {
		key := strconv.Itoa(n)
		if r := slot.RangeOf([]byte(key)); keys[r] == "" {
			keys[r], left = key, left-1
		}
	}
	return keys
})

var errNoOwner = errors.New("yore: some slots have no known owner")

// reload, unlike go-redis's ReloadState, waits for the new map. If there is none the old one stays.
func (c *cluster) reload(ctx context.Context) {
	_ = c.ForEachMaster(ctx, func(context.Context, *redis.Client) error { return nil })
}

// shards returns the shards that own ranges, ordered by their first range.
func (c *cluster) shards(ctx context.Context) (shards []shard, err error) {
	for r, key := range rangeKeys() {
		leader, err := c.MasterForKey(ctx, key)
		if _, refused := errors.AsType[redis.Error](err); refused || errors.Is(err, redis.ErrClosed) {
			return nil, err
		} else if err != nil {
			return nil, fmt.Errorf("%w: %w", errNoOwner, err)
		}
		addr := leader.Options().Addr
		i := slices.IndexFunc(shards, func(s shard) bool { return s.addr == addr })
		if i < 0 {
			i, shards = len(shards), append(shards, shard{Client: New(leader), addr: addr})
		}
		shards[i].ranges = shards[i].ranges.With(r)
	}
	return shards, nil
}

// isMisplaced reports whether a command did nothing because the map has changed, or is changing.
func isMisplaced(err error) bool {
	return errors.Is(err, errNoOwner) || slices.ContainsFunc([]string{"MOVED ", "TRYAGAIN ", "CLUSTERDOWN "},
		func(prefix string) bool { return redis.HasErrorPrefix(err, prefix) })
}

func isRetryable(err error) bool { return isMisplaced(err) || isTransient(err) }

// A finalError is one that retry returns at once.
type finalError struct{ error }

// retry calls try with the shards, and again with a fresh map while its error is retryable.
func (c *cluster) retry(ctx context.Context, try func([]shard) error) error {
	var giveUp time.Time
	for attempt := 0; ; attempt++ {
		shards, err := c.shards(ctx)
		if err == nil {
			err = try(shards)
		}
		if final, ok := errors.AsType[finalError](err); ok {
			return final.error
		}
		if attempt == 0 {
			giveUp = time.Now().Add(maxRetryTime)
		}
		if err == nil || time.Now().After(giveUp) {
			return err
		}
		if err := c.prepareRetry(ctx, err, attempt); err != nil {
			return err
		}
	}
}

// prepareRetry returns err if it is not retryable. Otherwise it backs off and reloads the slot
// map.
func (c *cluster) prepareRetry(ctx context.Context, err error, attempt int) error {
	if !isRetryable(err) {
		return err
	}
	if ended := backOff(ctx, 5*time.Millisecond, attempt); ended != nil {
		return fmt.Errorf("%w, after: %w", ended, err)
	}
	c.reload(ctx)
	return nil
}

// confirm fails unless the node leads, owns all the ranges, and has no keys of ranges that it has
// given up. It asks for CHANGES, which the node answers only under those conditions.
func (s shard) confirm(ctx context.Context) error {
	err := s.read(ctx, "changes", "now", "slots", s.ranges.String(), "count", 1).Err()
	if err != nil && strings.Contains(err.Error(), "history is off") {
		return nil // it got as far as running
	}
	return err
}

// whileOwnersStable calls do between two confirmations of the shards. A command with no key
// covers whatever ranges its node owns, so only these checks show that each range was counted
// exactly once.
func whileOwnersStable(ctx context.Context, shards []shard, do func() error) error {
	confirm := func() error { return onEachShard(shards, func(_ int, s shard) error { return s.confirm(ctx) }) }
	if err := confirm(); err != nil {
		return err
	}
	if err := do(); err != nil {
		return err
	}
	return confirm()
}

// onEachShard calls do for all shards at once. Of their errors it prefers one that is not retryable.
func onEachShard(shards []shard, do func(i int, s shard) error) (err error) {
	errs := make([]error, len(shards))
	var wg sync.WaitGroup
	for i, s := range shards {
		wg.Go(func() { errs[i] = do(i, s) })
	}
	wg.Wait()
	for _, e := range errs {
		if e != nil && (err == nil || isRetryable(err)) {
			err = e
		}
	}
	return err
}

// gather returns each shard's answer, from a period in which no range moved.
func gather[T any](ctx context.Context, c *cluster, ask func(shard) (T, error)) (answers []T, err error) {
	err = c.retry(ctx, func(shards []shard) error {
		answers = make([]T, len(shards))
		return whileOwnersStable(ctx, shards, func() error {
			return onEachShard(shards, func(i int, s shard) (err error) {
				answers[i], err = ask(s)
				return err
			})
		})
	})
	if err != nil {
		return nil, err
	}
	return answers, nil
}
