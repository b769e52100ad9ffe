// Package client gives go-redis users typed calls for Yore's own commands, in
// RESP2 or RESP3. Everything that Redis has stays with go-redis.
//
// As in go-redis, a string that is absent is the error redis.Nil.
//
// go-redis sends a command again when its reply is lost. The writes here are sent
// only once, because a CAS that is repeated conflicts with itself and would be
// reported as refused. So after an error that is not a [redis.Error], a write may
// or may not have happened; [Client.History] tells which.
//
// Given a *redis.ClusterClient, a call with a key goes to its owner, and one with none
// runs on every shard. Nothing is atomic across shards; each call says what that means
// for it. Those on every shard wait up to 15 seconds for an election or a move, and
// need a user who may run CHANGES.
package client

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

// A Processor is any go-redis client that runs a command when it is given one, such
// as a *redis.Client. A pipeline is not one.
type Processor interface {
	Process(ctx context.Context, cmd redis.Cmder) error
}

// A Client sends Yore's commands through a go-redis client, whose connections,
// database and timeouts it shares. It is as safe for concurrent use as that is.
type Client struct {
	redis   Processor
	cluster *cluster // nil for a single server
}

// New wraps a go-redis client, which the caller still closes.
func New(rdb Processor) *Client {
	if r, ok := rdb.(router); ok {
		return &Client{rdb, &cluster{r}}
	}
	return &Client{redis: rdb}
}

// read sends a command that go-redis may repeat.
func (c *Client) read(ctx context.Context, args ...any) *redis.Cmd {
	return c.send(ctx, redis.NewCmd(ctx, args...))
}

func (c *Client) send(ctx context.Context, cmd *redis.Cmd) *redis.Cmd {
	cmd.SetErr(typed(c.redis.Process(ctx, cmd)))
	return cmd
}

// writeOnce sends a command at most once.
func (c *Client) writeOnce(ctx context.Context, args ...any) *redis.Cmd {
	cmd := redis.NewCmd(ctx, args...)
	cmd.SetErr(typed(c.redis.Process(ctx, once{cmd})))
	return cmd
}

// write is writeOnce for a command whose reply is an integer.
func (c *Client) write(ctx context.Context, args ...any) (int64, error) {
	return c.writeOnce(ctx, args...).Int64()
}

type once struct{ *redis.Cmd }

func (once) NoRetry() bool { return true }

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// Stats are the statistics of a server.
type Stats struct {
	Keys      int64 // in all databases
	Capacity  int64 // 0 for no limit
	Hits      int64
	Misses    int64
	Evictions int64

	Horizon        time.Time     // the earliest time that can be read; zero with history off
	HistoryBytes   int64         // what counts against --history-max-bytes
	ExpectedWindow time.Duration // at the present write rate; 0 if nothing limits it
	ForgetPending  int64         // forgotten keys whose bytes are still on disk
}

// Stats returns the server's statistics. A cluster's are the sums of its leaders', with the
// latest horizon and the shortest window.
func (c *Client) Stats(ctx context.Context) (s Stats, err error) {
	if c.cluster != nil {
		return c.cluster.stats(ctx)
	}
	reply, err := c.read(ctx, "stats").Result()
	if err != nil {
		return s, err
	}
	var d decoder
	counts := map[string]*int64{
		"keys": &s.Keys, "capacity": &s.Capacity, "hits": &s.Hits, "misses": &s.Misses, "evictions": &s.Evictions,
		"history_bytes": &s.HistoryBytes, "forget_pending": &s.ForgetPending,
	}
	d.fields(reply, func(name string, value any) {
		switch {
		case counts[name] != nil:
			*counts[name] = as[int64](&d, value)
		case name == "horizon":
			s.Horizon = d.time(value)
		case name == "expected_window_seconds":
			s.ExpectedWindow = time.Duration(as[int64](&d, value)) * time.Second
		}
	})
	return s, d.err
}
