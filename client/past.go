package client

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

// Now returns a bookmark: a time, by the server's clock, at or after every
// acknowledged write and before every later one. Keep all its nanoseconds.
func (c *Client) Now(ctx context.Context) (time.Time, error) {
	text, err := c.read(ctx, "now").Text()
	if err != nil {
		return time.Time{}, err
	}
	return time.Parse(time.RFC3339Nano, text)
}

// GetAt returns a string as it was at a time. Here and in every other call, a time
// before the horizon, such as the zero time, is a [*TooOldError].
func (c *Client) GetAt(ctx context.Context, key string, t time.Time) (string, error) {
	return c.read(ctx, "getat", key, formatTime(t)).Text()
}

// GetAtVersion returns one version of a string, even if it has expired since.
func (c *Client) GetAtVersion(ctx context.Context, key string, version int64) (string, error) {
	return c.read(ctx, "getat", key, "version", version).Text()
}

// AsOf is go-redis's Do for a read-only command, answered as it would have been at a time.
func (c *Client) AsOf(ctx context.Context, t time.Time, args ...any) *redis.Cmd {
	return c.read(ctx, append([]any{"asof", formatTime(t)}, args...)...)
}

// RevertOptions adjust [Client.Revert] and [Client.RevertVersion].
type RevertOptions struct {
	// Persist drops the old deadline. Otherwise it comes back too, and if it has
	// passed the key stays absent.
	Persist bool
}

// Revert writes a key's state at a time as a new version, and returns the key's
// version, 0 if it is now absent.
func (c *Client) Revert(ctx context.Context, key string, t time.Time, o RevertOptions) (int64, error) {
	return c.write(ctx, withIf([]any{"revert", key, formatTime(t)}, o.Persist, "persist")...)
}

// RevertVersion is [Client.Revert] to a version.
func (c *Client) RevertVersion(ctx context.Context, key string, version int64, o RevertOptions) (int64, error) {
	return c.write(ctx, withIf([]any{"revert", key, "version", version}, o.Persist, "persist")...)
}

// RewindOptions adjust [Client.Rewind].
type RewindOptions struct {
	Match  string // a pattern as KEYS takes; empty for every key
	DryRun bool   // only count
}

// Rewind makes the database's keys as they were at a time, all or nothing, and
// returns how many differed. A large one takes seconds: see that the go-redis
// client's ReadTimeout allows for it.
func (c *Client) Rewind(ctx context.Context, t time.Time, o RewindOptions) (int64, error) {
	args := withIf([]any{"rewind", formatTime(t)}, o.Match != "", "match", o.Match)
	return c.write(ctx, withIf(args, o.DryRun, "dryrun")...)
}

// Forget deletes keys and erases their past, and returns how many had either. Their
// bytes have left the disk when [Stats.ForgetPending] is 0.
func (c *Client) Forget(ctx context.Context, keys ...string) (int64, error) {
	args := []any{"forget"}
	for _, key := range keys {
		args = append(args, key)
	}
	return c.write(ctx, args...)
}

func withIf(args []any, wanted bool, option ...any) []any {
	if wanted {
		return append(args, option...)
	}
	return args
}
