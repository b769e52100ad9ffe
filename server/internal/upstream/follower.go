package upstream

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

// Config is what a Follower is made from.
type Config struct {
	Engine *engine.Engine
	Port   int // that the server listens on without TLS, or 0
}

// A Follower implements [engine.Upstream]. It is safe for concurrent use.
type Follower struct {
	Config
	configured settings.Primary // replicaof, as the server was started

	changing sync.Mutex // held while the role changes
	closed   bool
	link     atomic.Pointer[link] // nil on a primary
}

var (
	errFormat1 = errors.New("a replica needs storage format 2, and this data folder has format 1: " +
		"set storage-format 2, which the last release cannot read")
	errClosed  = errors.New("the server is shutting down")
	errNoCopy  = errors.New("the server is being promoted")
	errCopying = errors.New("a full copy of the primary is being applied, so the data is not whole: try again when it has ended")
)

// New returns a Follower that does nothing yet. The caller must Close it.
func New(cfg Config) *Follower {
	return &Follower{Config: cfg, configured: cfg.Engine.Settings().Replica.Of}
}

// Prepare gives the server the role that it starts in. It comes before the data is loaded.
func (f *Follower) Prepare() error {
	f.changing.Lock()
	defer f.changing.Unlock()
	primary, err := f.primaryAtStart()
	if err != nil {
		return err
	}
	if primary.IsSet() {
		f.link.Store(newLink(f.Config, primary))
	}
	f.Engine.SetReplica(primary.IsSet())
	return f.publish(primary)
}

// Start connects to the primary, if there is one. It comes after the data has been loaded.
func (f *Follower) Start() error {
	f.changing.Lock()
	defer f.changing.Unlock()
	l := f.link.Load()
	if l == nil {
		return nil
	}
	if err := f.checkFormat(); err != nil {
		return err
	}
	l.start()
	return nil
}

// Close ends the link. What has been received and not applied is asked for again at the next start.
func (f *Follower) Close() {
	if l := f.link.Load(); l != nil {
		l.abandon.Store(true) // also for a promotion that is waiting
	}
	f.changing.Lock()
	defer f.changing.Unlock()
	f.closed = true
	if l := f.link.Load(); l != nil {
		l.abandon.Store(true)
		l.stop()
	}
}

func (f *Follower) checkFormat() error {
	if f.Engine.DB.Store().Format() < format.V2 {
		return errFormat1
	}
	return nil
}

// CanFollow returns why the server cannot be a replica, or nil. It takes no lock of the store's.
func (f *Follower) CanFollow() error {
	if !f.Engine.Settings().Replica.ReadOnly {
		return errors.New(settings.WhyReadOnly)
	}
	return f.checkFormat()
}

// Follow makes the server a replica of primary, and returns before it has connected.
func (f *Follower) Follow(primary settings.Primary) error {
	f.changing.Lock()
	defer f.changing.Unlock()
	return f.follow(newLink(f.Config, primary))
}

// HandOver is Follow for a primary whose replica is to take its place. It returns when that has
// agreed. If it refuses, or ctx ends first, the server is a primary again.
func (f *Follower) HandOver(ctx context.Context, replica settings.Primary) error {
	f.changing.Lock()
	defer f.changing.Unlock()
	l, answer := newLink(f.Config, replica), make(chan error, 1)
	l.handOver = answer
	err := f.follow(l)
	if err != nil {
		return err
	}
	select {
	case err = <-answer:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return errors.Join(err, f.promote(l))
	}
	return nil
}

func (f *Follower) follow(l *link) error {
	if err := f.CanFollow(); err != nil {
		return err
	}
	if err := f.choose(l.primary); err != nil {
		return err
	}
	if old := f.link.Load(); old != nil {
		old.stop()
		f.link.Store(l)
	} else {
		f.link.Store(l)
		f.Engine.SetReplica(true)
		if err := f.Engine.KeepOwnPosition(); err != nil {
			l.log.Warn("cannot store the position in this server's own stream, so a full copy will follow", "error", err)
		}
	}
	l.start()
	return nil
}

// Promote makes the server a primary, once it has applied all that it has received.
func (f *Follower) Promote() error {
	f.changing.Lock()
	defer f.changing.Unlock()
	l := f.link.Load()
	switch {
	case l == nil:
		return nil
	case !l.forbidCopy():
		return errCopying
	}
	defer l.allowCopy() // for a link that goes on, because the new role cannot be stored
	return f.promote(l)
}

func (f *Follower) promote(l *link) error {
	if err := f.choose(settings.Primary{}); err != nil {
		return err
	}
	l.stop()
	if at := l.storedPosition(); at.ID == "" {
		l.log.Warn("promoted to a primary without a whole copy of the old one's data")
	} else {
		l.log.Info("promoted to a primary", "offset", at.Offset)
		f.Engine.Primary.Continue(at.ID, at.Offset)
	}
	f.Engine.SetReplica(false)
	f.link.Store(nil)
	return nil
}

// choose records a change of role, before it is made.
func (f *Follower) choose(primary settings.Primary) error {
	if f.closed {
		return errClosed
	}
	if err := f.saveChoice(primary); err != nil {
		return fmt.Errorf("the role is unchanged, because the new one cannot be stored: %w", err)
	}
	return f.publish(primary)
}

// publish makes CONFIG GET replicaof give primary.
func (f *Follower) publish(primary settings.Primary) error {
	for {
		old := f.Engine.Settings()
		values := *old
		if err := settings.Lookup("replicaof").Set(&values, primary.String()); err != nil {
			return err
		}
		if f.Engine.SwapSettings(old, &values) {
			return nil
		}
	}
}

// Status describes the link, or returns nil on a primary. It takes no lock of the store's.
func (f *Follower) Status() *stats.Link {
	if l := f.link.Load(); l != nil {
		return l.status()
	}
	return nil
}
