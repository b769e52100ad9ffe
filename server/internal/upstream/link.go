package upstream

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/stats"
)

// The pause before the next connection doubles with each failure, up to a limit. A full copy costs
// the primary a fork, so copies that fail are spaced further.
const (
	firstPause     = 50 * time.Millisecond
	maxPause       = time.Second
	maxCopyPause   = 5 * time.Minute
	settledAfter   = 10 * time.Second // a connection that streamed for this long ends a run of failures
	freeFullCopies = 5                // in a run of failures, before they are spaced
)

// A link follows one primary, through any number of connections.
type link struct {
	Config
	primary settings.Primary
	log     *slog.Logger
	// handOver, if set, makes the first PSYNC a FAILOVER, and takes its outcome.
	handOver chan<- error

	cancel  context.CancelFunc // nil until it has started
	running sync.WaitGroup
	abandon atomic.Bool // stop applying, even what has been received

	mu     sync.Mutex
	state  stats.Link
	spool  *spool // nil between connections
	noCopy bool   // see forbidCopy
}

// A fatalError would happen again on every connection. It ends the link, to spare the primary.
type fatalError struct{ error }

func (e fatalError) Unwrap() error { return e.error }

func newLink(cfg Config, primary settings.Primary) *link {
	return &link{
		Config: cfg, primary: primary, log: cfg.Engine.Log.With("primary", primary.Addr()),
		state: stats.Link{Primary: primary, State: stats.LinkDown},
	}
}

func (l *link) start() {
	var ctx context.Context
	ctx, l.cancel = context.WithCancel(context.Background())
	l.log.Info("following a primary")
	l.enter(stats.LinkDown)
	l.showPosition(l.storedPosition())
	l.running.Go(func() { l.run(ctx) })
}

// stop disconnects, and returns when what has been received is applied or abandoned.
func (l *link) stop() {
	if l.cancel != nil {
		l.cancel()
		l.running.Wait()
	}
}

func (l *link) run(ctx context.Context) {
	var b backOff
	for {
		c := connection{link: l}
		err := c.run(ctx)
		l.enter(stats.LinkDown)
		l.showPosition(l.storedPosition())
		if ctx.Err() != nil {
			return
		}
		if l.handOver != nil {
			l.handOver <- err
			return
		}
		if l.report(err); errors.As(err, new(fatalError)) {
			l.enter(stats.LinkStopped)
			return
		}
		select {
		case <-time.After(b.after(c.copied, c.streamed)):
		case <-ctx.Done():
			return
		}
	}
}

// A backOff counts a run of failures.
type backOff struct{ failures, copies int }

// after returns the pause after a connection, which may have begun a full copy, and streamed for some time.
func (b *backOff) after(copied bool, streamed time.Duration) time.Duration {
	if streamed >= settledAfter {
		*b = backOff{}
	}
	pause := min(firstPause<<min(b.failures, 16), maxPause)
	b.failures++
	if copied {
		if b.copies++; b.copies > freeFullCopies {
			pause = min(maxPause<<min(b.copies-freeFullCopies, 16), maxCopyPause)
		}
	}
	return pause
}

// report shows why a connection ended. It logs a cause once, however often it repeats.
func (l *link) report(err error) {
	text := err.Error()
	if errors.Is(err, io.EOF) {
		text = "the primary closed the connection"
	} else if errors.Is(err, net.ErrClosed) {
		text = "the connection was closed by CLIENT KILL"
	}
	text = strings.Join(strings.Fields(text), " ")
	l.mu.Lock()
	repeated := l.state.LastError == text && l.state.LastErrorAt >= l.state.DownSince
	l.state.LastError, l.state.LastErrorAt = text, l.now()
	l.mu.Unlock()
	switch {
	case errors.As(err, new(fatalError)):
		l.log.Error("stopped following the primary: remove the cause, then restart or send REPLICAOF again", "error", text)
	case !repeated:
		l.log.Warn("the link to the primary is down, and is tried again", "error", text)
	}
}

func (l *link) now() int64 { return l.Engine.DB.Store().Tick() }

func (l *link) enter(state stats.LinkState) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.setState(state)
}

// setState needs l.mu.
func (l *link) setState(state stats.LinkState) {
	if l.state.State == stats.LinkUp {
		l.state.DownSince = l.now()
	}
	l.state.State = state
	l.Engine.SetLinkState(state)
}

// forbidCopy keeps a full copy from beginning, since a promotion would cut it short. It reports false
// if one has begun already.
func (l *link) forbidCopy() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.noCopy = l.state.State != stats.LinkCopying
	return l.noCopy
}

func (l *link) allowCopy() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.noCopy = false
}

// beginCopy enters the state LinkCopying, unless that is forbidden.
func (l *link) beginCopy(size int64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.noCopy {
		return errNoCopy
	}
	l.state.CopySize, l.state.ID, l.state.Offset = size, "", 0
	l.setState(stats.LinkCopying)
	return nil
}

func (l *link) showPosition(at kv.Position) {
	l.edit(func(s *stats.Link) { s.ID, s.Offset = at.ID, at.Offset })
}

func (l *link) edit(change func(*stats.Link)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.state)
}

func (l *link) setSpool(s *spool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.spool = s
}

func (l *link) status() *stats.Link {
	l.mu.Lock()
	s, spool := l.state, l.spool
	l.mu.Unlock()
	if spool != nil {
		p := spool.progress()
		s.Unapplied, s.Lag, s.Silence, s.Received = p.unread, p.lag, p.silence, p.received
	}
	return &s
}

func (l *link) storedPosition() kv.Position { return l.Engine.DB.Store().Position() }
