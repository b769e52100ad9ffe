package putback

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/cmd/yore/internal/transfer"
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/kv"
)

// A reading is a key's state, on its way from a server.
type reading struct {
	key          string
	dump, expiry *redis.Cmd
	relative     bool // expiry is a TTL
}

// readPast queues the commands that read a key from Yore.
func readPast(ctx context.Context, pipe redis.Pipeliner, key string, t time.Time) reading {
	at := timespec.Format(t.UnixNano())
	return reading{key: key, dump: pipe.Do(ctx, "ASOF", at, "DUMP", key), expiry: pipe.Do(ctx, "ASOF", at, "PEXPIRETIME", key)}
}

// read queues the commands that read a key from the primary.
func (d dialect) read(ctx context.Context, pipe redis.Pipeliner, key string) reading {
	expiry := "PEXPIRETIME"
	if d.redis6 {
		expiry = "PTTL"
	}
	return reading{key, pipe.Do(ctx, "DUMP", key), pipe.Do(ctx, expiry, key), d.redis6}
}

// entry returns the key's state, once the pipeline has run.
func (r reading) entry() (e kv.Entry, err error) {
	e.Key = []byte(r.key)
	payload, err := r.dump.Text()
	if errors.Is(err, redis.Nil) {
		return e, nil
	} else if err != nil {
		return e, err
	}
	if e.Kind, e.Value, err = rdb.Restore([]byte(payload)); err != nil {
		return e, err
	}
	expiry, err := r.expiry.Int64()
	if e.Deadline = max(expiry, 0); r.relative && expiry >= 0 {
		e.Deadline += time.Now().UnixMilli()
	}
	return e, err
}

// size is about the memory that the reply takes.
func (r reading) size() int {
	if r.dump == nil {
		return 0
	}
	payload, _ := r.dump.Text()
	return len(r.key) + len(payload)
}

// run sends a pipeline. It fails only if some command got no answer: each has its own error.
func run(ctx context.Context, s *transfer.Server, pipe redis.Pipeliner) error {
	commands, err := pipe.Exec(ctx)
	for _, c := range commands {
		if c.Err() != nil && !transfer.IsReply(c.Err()) {
			return s.Failure(c.Err())
		}
		// A new connection that is refused its password or its database sends no command.
		if c, ok := c.(*redis.Cmd); ok && c.Err() == nil && c.Val() == nil {
			return s.Failure(err)
		}
	}
	return nil
}

// firstError returns the first error among some replies, or among those that an EXEC holds.
func firstError(commands []*redis.Cmd) error {
	for _, c := range commands {
		if c.Err() != nil {
			return c.Err()
		}
		replies, _ := c.Val().([]any)
		if err := errorIn(replies); err != nil {
			return err
		}
	}
	return nil
}

func errorIn(replies []any) error {
	for _, reply := range replies {
		if err, failed := reply.(error); failed {
			return err
		}
	}
	return nil
}
