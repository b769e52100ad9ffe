package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

const (
	// DefaultTimeout is how long a read waits for one fetch, with its retries.
	DefaultTimeout = 10 * time.Second
	// pollInterval is how often a waiting read asks its context, which may have no Done channel.
	pollInterval = 20 * time.Millisecond
	// maxParallelParts is how many parts of one fetch are requested at once.
	maxParallelParts = 8
)

// retries rides out a passing fault, and gives up on a store that is down within half a second.
var retries = objstore.Policy{Attempts: 4, FirstDelay: 50 * time.Millisecond}

// retry does not repeat a request that found an object missing or damaged.
func retry(ctx context.Context, request func(context.Context) error) error {
	var damage error
	err := retries.Do(ctx, func() error {
		err := request(ctx)
		if manifest.AsDamage(err) != nil {
			damage, err = err, nil
		}
		return err
	})
	return cmp.Or(damage, err)
}

// A session makes the requests of one read. It is safe for concurrent use.
type session struct {
	past   *Past
	cache  *cache
	stalls int64 // Past.stalls when the read began

	mu      sync.Mutex // guards the rest; the server's contexts are not safe for concurrent use
	ctx     context.Context
	failure error
}

// fetcher returns what reads files for the session. s may be nil if no file is to be read.
func (s *session) fetcher() Fetcher {
	if s == nil {
		return Fetcher{}
	}
	return Fetcher{s.cache, s.readAt}
}

// err returns why the session may make no more requests, or nil.
func (s *session) err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch p := s.past; {
	case s.failure != nil:
	case p.Closing():
		s.failure = kv.ErrClosed
	case p.Catalog.Frozen():
		s.failure = replica.ErrLoading
	case p.stalls.Load() != s.stalls: // so that reads which wait their turn do not time out one by one
		s.failure = p.unreadable(p.errTimeout())
	default:
		s.failure = s.ctx.Err()
	}
	return s.failure
}

// fail ends the session, and returns its first failure. err may be nil.
func (s *session) fail(err error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = cmp.Or(s.failure, err)
	return s.failure
}

// do runs a request, with retries. If it fails, the request may still be ending, so what it
// writes to must not be used.
func (s *session) do(request func(context.Context) error) error {
	if err := s.err(); err != nil {
		return err
	}
	p := s.past
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	answers := p.answers.Load()
	done := make(chan error, 1)
	go func() { done <- retry(ctx, request) }()
	poll, timeout := time.NewTicker(pollInterval), time.After(p.timeout())
	defer poll.Stop()
	for {
		select {
		case err := <-done:
			if err != nil {
				return s.fail(p.unreadable(err))
			}
			p.answers.Add(1)
			return nil
		case <-timeout:
			if p.answers.Load() == answers {
				p.stalls.Add(1)
			}
			return s.fail(p.unreadable(p.errTimeout()))
		case <-poll.C:
			if err := s.err(); err != nil {
				return err
			}
		}
	}
}

// readAt fills p from an offset in a file, with a request for each part that the range touches.
func (s *session) readAt(parts manifest.Parts, p []byte, offset int64) error {
	var reads sync.WaitGroup
	slots := make(chan struct{}, maxParallelParts)
	for i := 0; i < len(parts) && len(p) > 0; i++ {
		if offset >= parts[i].Size {
			offset -= parts[i].Size
			continue
		}
		into, from := p[:min(int64(len(p)), parts[i].Size-offset)], offset
		p, offset = p[len(into):], 0
		slots <- struct{}{}
		reads.Go(func() {
			defer func() { <-slots }()
			// The session keeps the error.
			_ = s.do(func(ctx context.Context) error { return s.past.Bucket.ReadAt(ctx, parts[i:i+1], into, from) })
		})
	}
	reads.Wait()
	return s.fail(nil)
}

func (p *Past) timeout() time.Duration { return cmp.Or(p.Timeout, DefaultTimeout) }

func (p *Past) errTimeout() error {
	return fmt.Errorf("%s did not answer within %s", p.Bucket.Store(), p.timeout())
}

// unreadable returns the error of a read that err has kept from the backup.
func (p *Past) unreadable(err error) error {
	if _, wrapped := errors.AsType[*history.BackupError](err); wrapped {
		return err
	}
	return &history.BackupError{LocalHorizon: p.Catalog.Peek().Horizon(), Err: err}
}
