package downstream

import (
	"context"
	"errors"
	"strings"
	"time"
)

// A refusal is why a failover does not start, in Redis's words.
type refusal string

func (r refusal) Error() string { return string(r) }

const (
	errFailingOver refusal = "FAILOVER already in progress."
	errNoReplicas  refusal = "FAILOVER requires connected replicas."
	errBareForce   refusal = "FAILOVER with force option requires both a timeout and target HOST and IP."
	errNoTarget    refusal = "FAILOVER target HOST and PORT is not a replica."
	errNotOnline   refusal = "FAILOVER target replica is not online."
)

// A Handover says how to hand over to a replica.
type Handover struct {
	Host    string // empty for whichever replica catches up first
	Port    int
	Timeout time.Duration // for it to catch up; 0 for none
	Force   bool          // after Timeout, hand over all the same
}

// A Server is what a failover needs of the server that gives up its role.
type Server interface {
	// PauseWrites holds back clients' writes. It must not wait.
	PauseWrites()
	// Freeze returns once nothing can change the data, expiry and eviction included.
	Freeze()
	// Resume undoes PauseWrites and Freeze.
	Resume()
	// HandOver asks a replica to become the primary, and follows it from Position. It returns
	// once the replica has agreed. After an error the server is as it was before.
	HandOver(ctx context.Context, host string, port int) error
}

// A failover is one that is in progress.
type failover struct {
	Handover
	cancel context.CancelFunc
	done   chan struct{}

	// Primary.mu guards the rest.
	handingOver bool
	numbering   numbering // the target's, once it has caught up
}

func (f *failover) state() string {
	switch {
	case f == nil:
		return "no-failover"
	case f.handingOver:
		return "failover-in-progress"
	}
	return "waiting-for-sync"
}

func (h *Handover) accepts(l *link) bool {
	return h.Host == "" && l.Port != 0 || strings.EqualFold(h.Host, l.Host) && h.Port == l.Port
}

// FailingOver reports whether a failover is in progress.
func (p *Primary) FailingOver() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.failover != nil
}

// Failover pauses writes, and starts to hand over to a replica in the background.
func (p *Primary) Failover(server Server, h Handover) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.checkHandover(&h); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	f := &failover{Handover: h, cancel: cancel, done: make(chan struct{})}
	p.failover = f
	server.PauseWrites()
	p.workers.Go(func() {
		defer close(f.done)
		defer cancel()
		if err := p.handOver(ctx, server, f); err != nil {
			p.log.Warn("the failover was given up, and this server takes writes again", "reason", err)
		}
		server.Resume()
		p.mu.Lock()
		defer p.mu.Unlock()
		p.failover = nil
	})
	return nil
}

// CheckHandover returns why Failover would not start, or nil.
func (p *Primary) CheckHandover(h Handover) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.checkHandover(&h)
}

// checkHandover needs p.mu.
func (p *Primary) checkHandover(h *Handover) error {
	if p.failover != nil {
		return errFailingOver
	}
	if len(p.links) == 0 || p.closed {
		return errNoReplicas
	}
	if h.Force && (h.Timeout == 0 || h.Host == "") {
		return errBareForce
	}
	if h.Host == "" {
		return nil
	}
	err := errNoTarget
	for _, l := range p.links {
		if l.cause == nil && h.accepts(l) {
			if l.state == online {
				return nil
			}
			err = errNotOnline
		}
	}
	return err
}

// AbortFailover ends a failover, if there is one. It must not be called inside a transaction.
func (p *Primary) AbortFailover() {
	p.mu.Lock()
	f := p.failover
	p.mu.Unlock()
	if f != nil {
		f.cancel()
		<-f.done
	}
}

func (p *Primary) handOver(ctx context.Context, server Server, f *failover) error {
	catchUp := ctx
	if f.Timeout > 0 {
		var cancel context.CancelFunc
		catchUp, cancel = context.WithTimeoutCause(ctx, f.Timeout, errors.New("no replica caught up in time"))
		defer cancel()
	}
	// A write that began just before the pause would be refused once the data is frozen. Waiting
	// for a replica first gives it time to end.
	written := p.Receipt(false).position
	p.mu.Lock()
	p.askForAcks(written)
	p.mu.Unlock()
	_, _ = p.awaitTarget(catchUp, f, func() int64 { return written }) // a failure recurs below

	server.Freeze()
	p.flush()
	target, err := p.awaitTarget(catchUp, f, func() int64 { return p.backlog.end })
	if err != nil && f.Force && ctx.Err() == nil {
		target, err = Handshake{Host: f.Host, Port: f.Port}, nil
	}
	if err != nil {
		return err
	}
	p.mu.Lock()
	f.handingOver = true
	p.mu.Unlock()
	p.log.Info("handing over to a replica", "replica", target.name())
	return server.HandOver(ctx, target.Host, target.Port)
}

// awaitTarget waits until a replica that may take over has acknowledged a position. It calls
// position with p.mu held.
func (p *Primary) awaitTarget(ctx context.Context, f *failover, position func() int64) (Handshake, error) {
	for {
		p.mu.Lock()
		var target *link
		for l := range p.placed {
			if f.accepts(l) && l.acked >= position() {
				target, f.numbering = l, l.numbering
			}
		}
		changed := p.nextChange()
		p.mu.Unlock()
		if target != nil {
			return target.Handshake, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return Handshake{}, context.Cause(ctx)
		}
	}
}
