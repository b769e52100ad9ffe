package putback

import (
	"context"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/cmd/yore/internal/transfer"
)

func queue(ctx context.Context, pipe redis.Pipeliner, commands [][]any) []*redis.Cmd {
	queued := make([]*redis.Cmd, len(commands))
	for i, args := range commands {
		queued[i] = pipe.Do(ctx, args...)
	}
	return queued
}

// queueTransaction returns the replies to MULTI, to each command, and to EXEC.
func queueTransaction(ctx context.Context, pipe redis.Pipeliner, commands [][]any) []*redis.Cmd {
	queued := []*redis.Cmd{pipe.Do(ctx, "MULTI")}
	queued = append(queued, queue(ctx, pipe, commands)...)
	return append(queued, pipe.Do(ctx, "EXEC"))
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
