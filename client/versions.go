package client

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/redis/go-redis/v9"
)

// Version returns the version of a key of any type, or 0 if it is absent.
func (c *Client) Version(ctx context.Context, key string) (int64, error) {
	return c.read(ctx, "version", key).Int64()
}

// GetV returns a string and its version.
func (c *Client) GetV(ctx context.Context, key string) (value string, version int64, err error) {
	reply, err := c.read(ctx, "getv", key).Result()
	if err != nil {
		return "", 0, err
	}
	var d decoder
	first, second := d.pair(reply)
	value, version = d.text(first), as[int64](&d, second)
	return value, version, d.err
}

// CAS writes a string if the key is at a version, 0 for absent, and returns the new
// version. Otherwise the error is a [*ConflictError].
//
// As in go-redis's Set, a ttl of 0 means none and redis.KeepTTL keeps the key's own.
// Any other is rounded up to milliseconds, and must be positive.
func (c *Client) CAS(ctx context.Context, key string, version int64, value any, ttl time.Duration) (int64, error) {
	args := []any{"cas", key, version, value}
	switch ttl {
	case redis.KeepTTL:
	case 0:
		args = append(args, "persist")
	default:
		millis := ttl.Milliseconds()
		if ttl%time.Millisecond > 0 {
			millis++
		}
		args = append(args, "px", millis)
	}
	return c.write(ctx, args...)
}

// CAD deletes a key of any type if it is at a version, and returns the tombstone's.
// Otherwise the error is a [*ConflictError].
func (c *Client) CAD(ctx context.Context, key string, version int64) (int64, error) {
	return c.write(ctx, "cad", key, version)
}

// Update replaces a string with what change makes of it, keeps its TTL, and returns
// the new version. If someone else writes the key first, change is called again with
// their value, until ctx ends. An error from change is returned, and nothing is written.
//
// A change is never applied twice: if the reply to the write is lost, Update returns
// that error and does not try again.
func (c *Client) Update(ctx context.Context, key string, change func(old string, exists bool) (string, error)) (int64, error) {
	for attempt := 0; ; attempt++ {
		old, version, err := c.GetV(ctx, key)
		if err != nil && !errors.Is(err, redis.Nil) {
			return 0, err
		}
		value, err := change(old, version != 0)
		if err != nil {
			return 0, err
		}
		if version, err = c.CAS(ctx, key, version, value, redis.KeepTTL); !errors.Is(err, ErrConflict) {
			return version, err
		}
		if err := backOff(ctx, 100*time.Microsecond, attempt); err != nil {
			return 0, err
		}
	}
}

// backOff waits for a random time, up to a limit that doubles with each of the
// first eight attempts.
func backOff(ctx context.Context, first time.Duration, attempt int) error {
	select {
	case <-time.After(rand.N(first << min(attempt, 8))):
	case <-ctx.Done():
	}
	return ctx.Err()
}
