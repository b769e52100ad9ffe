package transfer

import (
	"context"
	"fmt"
	"time"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/internal/text/timespec"
)

// Yore returns a client for one database of the server, or of its whole cluster. s closes it.
func (s *Server) Yore(ctx context.Context, db int) (*client.Client, error) {
	// The layout takes a server that refuses INFO for a single one, and the client would then miss
	// the other shards without a word. Every user may send HELLO.
	hello, err := s.Client(0).Do(ctx, "hello").Slice()
	if err != nil {
		return nil, s.Failure(err)
	}
	l := &layout{shards: []shard{{Server: s}}}
	for ; len(hello) >= 2; hello = hello[2:] {
		if hello[0] == "mode" && hello[1] == "cluster" {
			if l, err = s.layoutBy(ctx, s); err != nil {
				return nil, err
			}
		}
	}
	return s.yore(l, db)
}

func (s *Server) yore(l *layout, db int) (*client.Client, error) {
	if len(l.shards) == 1 {
		return client.New(l.shards[0].Client(db)), nil
	}
	if db != 0 {
		return nil, errOnlyDefault
	}
	router := s.router(l)
	s.routers = append(s.routers, router)
	return client.New(router), nil
}

// Resolve fixes times, in any form that commands take, by one reading of the server's clock.
// None is in the future, so that every later read of them gets the same answer.
func (s *Server) Resolve(ctx context.Context, yore *client.Client, whens ...string) ([]time.Time, error) {
	now, err := yore.Now(ctx)
	if IsUnknownCommand(err) {
		return nil, fmt.Errorf("the server at %s is not Yore, so it has no past to read", s.options.Addr)
	} else if err != nil {
		return nil, s.Failure(err)
	}
	times := make([]time.Time, len(whens))
	for i, when := range whens {
		t, err := timespec.Parse([]byte(when), now.UnixNano())
		if err != nil {
			return nil, err
		}
		times[i] = time.Unix(0, min(t, now.UnixNano()))
		if t != timespec.Horizon {
			continue
		}
		stats, err := yore.Stats(ctx)
		if err != nil {
			return nil, s.Failure(err)
		}
		if !stats.Horizon.IsZero() { // otherwise history is off, as the first read will say
			times[i] = stats.Horizon
		}
	}
	return times, nil
}
