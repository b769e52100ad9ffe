package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/server"
)

var _ = []client.Processor{redis.UniversalClient(nil), &redis.ClusterClient{}, &redis.Ring{}, &redis.Conn{}, &redis.Tx{}}

type fixture struct {
	*client.Client
	rdb *redis.Client
	// loses is asked about each request. If it says so, the server acts on it and
	// the connection then breaks.
	loses atomic.Pointer[func(request []byte) bool]
}

type lossyConn struct {
	net.Conn
	f    *fixture
	lost bool
}

func (c *lossyConn) Write(p []byte) (int, error) {
	loses := c.f.loses.Load()
	c.lost = loses != nil && (*loses)(p)
	return c.Conn.Write(p)
}

func (c *lossyConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p) // the reply shows that the server has acted
	if c.lost {
		_ = c.Close()
		return 0, io.EOF
	}
	return n, err
}

func (f *fixture) lose(pick func(request []byte) bool) { f.loses.Store(&pick) }

func inBothProtocols(t *testing.T, opts redis.Options, test func(*testing.T, *fixture)) {
	for _, opts.Protocol = range []int{2, 3} {
		t.Run(fmt.Sprint("RESP", opts.Protocol), func(t *testing.T) {
			srv := must(server.Start(server.Options{
				Settings: map[string]string{"dir": t.TempDir()},
				Listener: must(net.Listen("tcp", "127.0.0.1:0")),
				Logger:   slog.New(slog.DiscardHandler),
			}))
			f, opts := new(fixture), opts
			opts.Addr = srv.Addr()
			opts.Dialer = func(_ context.Context, network, addr string) (net.Conn, error) {
				c, err := net.Dial(network, addr)
				return &lossyConn{Conn: c, f: f}, err
			}
			f.rdb = redis.NewClient(&opts)
			f.Client = client.New(f.rdb)
			defer func() { equal(t, errors.Join(f.rdb.Close(), srv.Shutdown()), nil) }()
			test(t, f)
		})
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func (f *fixture) history(t *testing.T, key string, o client.HistoryOptions) (entries []client.Entry) {
	for e, err := range f.History(t.Context(), key, o) {
		entries = append(entries, must(e, err))
	}
	return entries
}

func TestVersions(t *testing.T) {
	inBothProtocols(t, redis.Options{}, func(t *testing.T, f *fixture) {
		ctx := t.Context()
		_, _, err := f.GetV(ctx, "k")
		equal[error](t, err, redis.Nil)
		equal(t, must(f.CAS(ctx, "k", 0, "a", time.Hour)), 1)
		equal(t, must(f.CAS(ctx, "k", 1, "b", redis.KeepTTL)), 2)
		equal(t, f.rdb.TTL(ctx, "k").Val() > time.Minute, true)
		equal(t, must(f.CAS(ctx, "k", 2, "c", 0)), 3)
		equal(t, f.rdb.TTL(ctx, "k").Val(), -1)
		equal(t, redis.HasErrorPrefix(errorOf(f.CAS(ctx, "k", 3, "d", -time.Second)), "invalid expire"), true)

		err = errorOf(f.CAD(ctx, "k", 2))
		equal[error](t, err, &client.ConflictError{Current: 3})
		equal(t, errors.Is(err, client.ErrConflict) && !errors.Is(err, client.ErrTooOld), true)
		equal(t, must(f.Version(ctx, "k")), 3)
		equal(t, must(f.CAD(ctx, "k", 3)), 4)
	})
}

func TestThePast(t *testing.T) {
	inBothProtocols(t, redis.Options{}, func(t *testing.T, f *fixture) {
		ctx := t.Context()
		f.rdb.Set(ctx, "k", "old", time.Hour)
		then := must(f.Now(ctx)).In(time.FixedZone("", 3601))
		f.rdb.MSet(ctx, "k", "new", "other", "new")
		equal(t, must(f.GetAt(ctx, "k", then)), "old")
		equal(t, must(f.GetAtVersion(ctx, "k", 2)), "new")
		equal[error](t, f.AsOf(ctx, then, "GET", "other").Err(), redis.Nil)
		equal(t, must(f.Rewind(ctx, then, client.RewindOptions{DryRun: true})), 2)
		equal(t, must(f.Rewind(ctx, then, client.RewindOptions{Match: "o*"})), 1)
		equal(t, must(f.Revert(ctx, "k", then, client.RevertOptions{})), 3)
		equal(t, must(f.RevertVersion(ctx, "k", 1, client.RevertOptions{Persist: true})), 4)
		h := f.history(t, "k", client.HistoryOptions{})
		equal(t, h[0].ExpiresAt.IsZero() && h[1].ExpiresAt.After(then), true)

		stats := must(f.Stats(ctx))
		equal(t, stats.Keys == 1 && stats.ExpectedWindow > 0, true)
		err := errorOf(f.Rewind(ctx, time.Time{}, client.RewindOptions{}))
		equal[error](t, err, &client.TooOldError{Horizon: stats.Horizon})
		equal(t, errors.Is(f.AsOf(ctx, time.Time{}, "DBSIZE").Err(), client.ErrTooOld), true)
		equal(t, must(f.Forget(ctx, "k", "other", "never")), 2)
	})
}

func TestUpdateUnderContention(t *testing.T) {
	inBothProtocols(t, redis.Options{}, func(t *testing.T, f *fixture) {
		var wg sync.WaitGroup
		for range 8 {
			wg.Go(func() {
				for range 25 {
					must(f.Update(t.Context(), "k", func(old string, _ bool) (string, error) { return old + ".", nil }))
				}
			})
		}
		wg.Wait()
		equal(t, errorOf(f.Update(t.Context(), "k", func(string, bool) (string, error) { return "", io.EOF })), io.EOF)
		equal(t, f.rdb.StrLen(t.Context(), "k").Val(), 200)
	})
}

func TestUpdateWhoseReplyIsLostIsAppliedOnce(t *testing.T) {
	inBothProtocols(t, redis.Options{MaxRetries: 3}, func(t *testing.T, f *fixture) {
		var writes atomic.Int64
		f.lose(func(request []byte) bool { return bytes.Contains(request, []byte("\ncas\r")) && writes.Add(1) == 1 })
		_, err := f.Update(t.Context(), "k", func(old string, _ bool) (string, error) { return old + ".", nil })
		equal(t, err, io.EOF)
		equal(t, f.rdb.Get(t.Context(), "k").Val(), ".")
	})
}

func TestHistoryPagesToTheHorizon(t *testing.T) {
	inBothProtocols(t, redis.Options{}, func(t *testing.T, f *fixture) {
		ctx := t.Context()
		f.rdb.MSet(ctx, "k", 1, "quiet", 1)
		born := must(f.Stats(ctx)).Horizon
		f.rdb.Save(ctx)
		f.rdb.ConfigSet(ctx, "history-max-bytes", "1")
		for must(f.Stats(ctx)).Horizon.Equal(born) {
			time.Sleep(5 * time.Millisecond)
		}
		f.rdb.ConfigSet(ctx, "history-max-bytes", "0")
		for range 199 { // so that the snapshot's entry ends a full page
			f.rdb.Incr(ctx, "k")
		}

		all := f.history(t, "k", client.HistoryOptions{Ascending: true})
		equal(t, len(all), 200)
		for i, e := range all {
			equal(t, fmt.Sprintf("%s %d %s", e.Key, e.Version, e.Value), fmt.Sprintf("k %d %d", i+1, i+1))
		}
		equal(t, all[0].Command, "snapshot")
		equal(t, f.history(t, "k", client.HistoryOptions{From: all[5].Time, To: all[150].Time, Ascending: true}), all[5:151])
		slices.Reverse(all)
		equal(t, f.history(t, "k", client.HistoryOptions{}), all)
		equal(t, len(f.history(t, "quiet", client.HistoryOptions{Ascending: true})), 1)

		for _, err := range f.Changes(ctx, client.After(born), client.ChangesOptions{}) {
			equal(t, errors.Is(err, client.ErrTooOld), true)
		}
	})
}

func TestChangesAcrossLostRepliesAndBrokenLoops(t *testing.T) {
	inBothProtocols(t, redis.Options{MaxRetries: -1}, func(t *testing.T, f *fixture) {
		ctx := t.Context()
		cursor := client.After(must(f.Now(ctx)))
		var asked atomic.Int64
		f.lose(func(request []byte) bool { return bytes.Contains(request, []byte("changes")) && asked.Add(1)%3 == 0 })
		var writer sync.WaitGroup
		defer writer.Wait()
		writer.Go(func() {
			for i := range 100 {
				f.rdb.RPush(ctx, "list", i)
				f.rdb.Incr(ctx, "unmatched")
			}
		})
		for seen := 0; seen < 100; {
			for page, err := range f.Changes(ctx, cursor, client.ChangesOptions{Match: "l*", Count: 7, WithValues: true}) {
				for _, e := range must(page, err).Entries {
					equal(t, e.Change[len(e.Change)-1], []string{"RPUSH", "list", strconv.Itoa(seen)})
					seen++
				}
				if cursor = page.Cursor; seen%2 == 0 {
					break
				}
			}
		}
	})
}

func TestChangesWaitsUntilItsContextEnds(t *testing.T) {
	inBothProtocols(t, redis.Options{}, func(t *testing.T, f *fixture) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		f.lose(func(request []byte) bool {
			if bytes.Contains(request, []byte("block")) {
				cancel()
			}
			return false
		})
		var last error
		for _, last = range f.Changes(ctx, client.After(must(f.Now(ctx))), client.ChangesOptions{}) {
			continue
		}
		equal(t, errors.Is(last, context.Canceled), true)
	})
}
