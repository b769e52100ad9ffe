package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/cluster/slot"
)

func word(arg any) string {
	if b, ok := arg.([]byte); ok {
		arg = string(b)
	}
	return strings.ToLower(fmt.Sprint(arg))
}

// firstKey returns the place of the first key in a command that only reads. A wrong guess
// costs a redirect.
func firstKey(args []any) int8 {
	switch word(args[0]) {
	case "object", "memory", "xinfo", "sintercard", "zintercard", "zinter", "zunion", "zdiff":
		return 2
	case "xread":
		return int8(slices.IndexFunc(args[:min(len(args), 8)], func(arg any) bool { return word(arg) == "streams" }) + 1)
	}
	return 1
}

// keyless returns what answers a command for the whole cluster, or nil if one shard does.
func (c *cluster) keyless(args []any) func(context.Context, time.Time, []any) (any, error) {
	switch word(args[0]) {
	case "dbsize":
		return c.dbSize
	case "keys":
		return c.keys
	case "randomkey":
		return c.randomKey
	case "scan":
		if len(args) > 1 {
			return c.scan
		}
	}
	return nil
}

func (c *cluster) dbSize(ctx context.Context, t time.Time, args []any) (any, error) {
	sizes, err := gather(ctx, c, func(s shard) (int64, error) { return s.AsOf(ctx, t, args...).Int64() })
	return total(sizes), err
}

func (c *cluster) keys(ctx context.Context, t time.Time, args []any) (any, error) {
	lists, err := gather(ctx, c, func(s shard) ([]any, error) { return s.AsOf(ctx, t, args...).Slice() })
	return slices.Concat(lists...), err
}

func (c *cluster) randomKey(ctx context.Context, t time.Time, args []any) (any, error) {
	keys, err := gather(ctx, c, func(s shard) (any, error) {
		key, err := s.AsOf(ctx, t, args...).Result()
		if errors.Is(err, redis.Nil) {
			return nil, nil
		}
		return key, err
	})
	if keys = slices.DeleteFunc(keys, func(key any) bool { return key == nil }); len(keys) > 0 {
		return keys[rand.N(len(keys))], nil
	} else if err == nil {
		err = redis.Nil
	}
	return nil, err
}

// A scanCursor is the cursor of a SCAN or a DIFF over all shards, which it reads one after another. A node's
// own cursor means nothing to another, so ranges that move or get a new leader start again.
type scanCursor struct {
	left   slot.Set // not yet read to their end
	begun  slot.Set // those of them that the rest is about
	addr   string
	cursor string
}

func (s scanCursor) String() string {
	if s.left.Empty() {
		return "0"
	}
	return strings.Join([]string{s.left.String(), s.begun.String(), s.addr, s.cursor}, ";")
}

func parseScanCursor(text string) (s scanCursor, err error) {
	if text == "0" {
		return scanCursor{left: slot.Every()}, nil
	}
	fields := strings.Split(text, ";")
	if len(fields) != 4 || s.left.UnmarshalText([]byte(fields[0])) != nil || s.begun.UnmarshalText([]byte(fields[1])) != nil || s.left.Empty() {
		return s, errors.New("yore: a cluster's SCAN takes 0, or the text of a cursor that it gave")
	}
	s.addr, s.cursor = fields[2], fields[3]
	return s, nil
}

// resume returns the shard to ask next, with only the ranges to take from it, and its cursor.
func (s scanCursor) resume(shards []shard) (next shard, cursor string) {
	for _, sh := range slices.Backward(shards) {
		if sh.ranges = sh.ranges.Intersect(s.left); sh.ranges.Empty() {
			continue
		}
		next = sh
		if sh.ranges = sh.ranges.Intersect(s.begun); strings.EqualFold(sh.addr, s.addr) && !sh.ranges.Empty() {
			return sh, s.cursor
		}
	}
	return next, "0"
}

// advance returns the place after a page from a shard, which gave a cursor of its own.
func (s scanCursor) advance(from shard, cursor string) scanCursor {
	if cursor == "0" {
		return scanCursor{left: s.left.Minus(from.ranges)}
	}
	return scanCursor{s.left, from.ranges, from.addr, cursor}
}

// A pageReader reads a page from a shard's own cursor, keeps only the keys of the shard's ranges,
// and returns the shard's next cursor.
type pageReader func(from shard, cursor string) (next string, err error)

// nextPage has read get the page at a place, and returns the place after it. If it calls read again,
// only the last page counts.
func (c *cluster) nextPage(ctx context.Context, at scanCursor, read pageReader) (after scanCursor, err error) {
	err = c.retry(ctx, func(shards []shard) error {
		from, cursor := at.resume(shards)
		return whileOwnersStable(ctx, []shard{from}, func() error {
			next, err := read(from, cursor)
			after = at.advance(from, next)
			return err
		})
	})
	return after, err
}

func (c *cluster) scan(ctx context.Context, t time.Time, args []any) (any, error) {
	at, err := parseScanCursor(word(args[1]))
	if err != nil {
		return nil, err
	}
	var page []any
	at, err = c.nextPage(ctx, at, func(from shard, cursor string) (string, error) {
		reply, err := from.AsOf(ctx, t, append([]any{"scan", cursor}, args[2:]...)...).Result()
		if err != nil {
			return "", err
		}
		var d decoder
		next, keys := d.pair(reply)
		page = slices.DeleteFunc(as[[]any](&d, keys), func(key any) bool { return !from.ranges.HasKey([]byte(d.text(key))) })
		cursor = d.text(next)
		return cursor, d.err
	})
	if err != nil {
		return nil, err
	}
	return []any{at.String(), page}, nil
}
