package client

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

// Now returns a bookmark: a time, by the server's clock, at or after every
// acknowledged write and before every later one. Keep all its nanoseconds.
//
// In a cluster that holds on every shard: Now takes the latest of their clocks, and waits
// for the others to reach it, or fails if one is over 5 seconds behind. Writes that are
// made during the call fall on either side, each by its own shard's clock.
func (c *Client) Now(ctx context.Context) (time.Time, error) {
	if c.cluster != nil {
		return c.cluster.now(ctx)
	}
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
//
// In a cluster, DBSIZE, KEYS, RANDOMKEY and SCAN cover every shard. SCAN's cursor is then
// text and not a number, and a key may come twice if its range moves or its leader changes.
func (c *Client) AsOf(ctx context.Context, t time.Time, args ...any) *redis.Cmd {
	cmd := redis.NewCmd(ctx, append([]any{"asof", formatTime(t)}, args...)...)
	if c.cluster != nil && len(args) > 0 {
		if answer := c.cluster.keyless(args); answer != nil {
			reply, err := answer(ctx, t, args)
			if cmd.SetErr(err); err == nil {
				cmd.SetVal(reply)
			}
			return cmd
		}
	}
	if len(args) > 1 {
		cmd.SetFirstKeyPos(2 + firstKey(args))
	}
	return c.send(ctx, cmd)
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

	AllDatabases bool // rewind one database after another, and not only the client's own
}

// Rewind makes the database's keys as they were at a time, all or nothing, and
// returns how many differed. A large one takes seconds: see that the go-redis
// client's ReadTimeout allows for it.
//
// In a cluster it is all or nothing on each shard. None starts unless a dry run succeeds
// on all; after a later error some may be done, and calling it again does the rest. If a
// range moves meanwhile, all shards are rewound again. With AllDatabases, an error likewise
// leaves earlier databases done.
func (c *Client) Rewind(ctx context.Context, t time.Time, o RewindOptions) (int64, error) {
	if o.AllDatabases {
		return c.rewindAll(ctx, t, o)
	}
	if c.cluster != nil {
		return c.cluster.rewind(ctx, t, o)
	}
	args := withIf([]any{"rewind", formatTime(t)}, o.Match != "", "match", o.Match)
	return c.write(ctx, withIf(args, o.DryRun, "dryrun")...)
}

func (c *Client) rewindAll(ctx context.Context, t time.Time, o RewindOptions) (sum int64, err error) {
	dbs, err := c.databases(ctx, true)
	if err != nil {
		return 0, err
	}
	o.AllDatabases = false
	for db := range dbs.each {
		n, err := db.Rewind(ctx, t, o)
		if sum += n; err != nil {
			return sum, db.named(err)
		}
	}
	return sum, nil
}

// Forget deletes keys and erases their past, and returns how many had either. Their
// bytes have left the disk when [Stats.ForgetPending] is 0.
//
// In a cluster it takes one slot's keys at a time. With an error, it returns the count so far.
func (c *Client) Forget(ctx context.Context, keys ...string) (forgotten int64, err error) {
	if c.cluster == nil || len(keys) == 0 {
		return c.forget(ctx, keys)
	}
	for _, keys := range bySlot(keys) {
		n, err := c.forget(ctx, keys)
		if forgotten += n; err != nil {
			return forgotten, err
		}
	}
	return forgotten, nil
}

func (c *Client) forget(ctx context.Context, keys []string) (int64, error) {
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
