package downstream

import (
	"errors"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/persistence"
)

// nowhere is below every position.
const nowhere = -1

// closeTimeout is how long replicas get to take the end of the stream when the server stops.
const closeTimeout = 5 * time.Second

var ping = appendCommand(nil, "PING")

// Why one replica is dropped.
var (
	errHardLimit = errors.New("it fell behind by more than its client-output-buffer-limit")
	errSoftLimit = errors.New("it stayed behind by more than its soft client-output-buffer-limit")
	errSilent    = errors.New("it acknowledged nothing for repl-timeout")
	errClosed    = errors.New("the server is stopping")
)

// A Primary serves the replicas of one server. It is safe for concurrent use.
type Primary struct {
	db       *persistence.DB
	log      *slog.Logger
	settings func() *settings.Values

	queue     queue
	streaming atomic.Bool  // changes under feeding
	healthy   atomic.Int64 // see Healthy
	workers   sync.WaitGroup

	feeding        sync.Mutex // held to move the queue to the backlog
	spare          batch
	translator     translator
	holdsDiscarded bool          // memory holds a discarded commit, and has yet to be rebuilt
	stopped        chan struct{} // ends the goroutine that feeds

	mu              sync.Mutex
	closed          bool // changes under feeding too
	backlog         backlog
	written         int64 // the position after the last commit or message
	fedUpTo         int64 // the time of a commit up to which all are in the stream, or in any copy
	asked           int64 // the position after the last GETACK
	resumable       int64 // the latest position that a replica which is not attached may be at
	current, former numbering
	inherited       Position // of the old primary's stream, where current begins
	links           []*link
	changed         chan struct{} // closed at the next acknowledgement or drop; may be nil
	pingedAt        int64
	counts          Counts
	failover        *failover // nil unless one is in progress
}

// New returns a Primary with no replicas. It starts no goroutine until it has one.
func New(db *persistence.DB, log *slog.Logger, values func() *settings.Values) *Primary {
	p := &Primary{db: db, log: log, settings: values, translator: translator{history: db}}
	p.queue.filled = make(chan struct{}, 1)
	p.renumber()
	return p
}

// outputLimit returns how far a replica may fall behind. One that has just resumed may be a whole backlog behind.
func (p *Primary) outputLimit() settings.OutputLimit {
	v := p.settings()
	limit := v.OutputLimits.Replica
	if limit.Hard > 0 {
		limit.Hard = max(limit.Hard, min(v.Serving.BacklogSize, math.MaxInt64-blockSize)+blockSize)
	}
	return limit
}

// placed yields the links that have a position in the stream. It needs p.mu.
func (p *Primary) placed(yield func(*link) bool) {
	for _, l := range p.links {
		if l.sent != nowhere && l.cause == nil && !yield(l) {
			return
		}
	}
}

// Housekeep pings replicas, and drops those that are silent or slow. Call it every second.
// It waits for neither the store nor the log.
func (p *Primary) Housekeep() {
	now, v := p.db.Store().Tick(), p.settings()
	p.mu.Lock()
	defer p.mu.Unlock()
	limit, listening := p.outputLimit(), false
	for l := range p.placed {
		listening = true
		if limit.Soft == 0 || p.backlog.end-l.sent < limit.Soft {
			l.withinLimitAt = now
		}
		switch {
		case time.Duration(now-l.withinLimitAt) > limit.SoftFor:
			p.drop(l, errSoftLimit)
		case l.state == online && !l.Legacy && time.Duration(now-l.heardAt) > v.Replica.Timeout:
			p.drop(l, errSilent)
		}
	}
	switch {
	case !listening || p.failover != nil: // a failover waits for a replica to reach the very end
		p.pingedAt = now
	case time.Duration(now-p.pingedAt) >= v.Serving.PingPeriod-time.Second/2:
		p.pingedAt = now
		p.send(ping)
	}
	p.countHealthy(now)
}

// Close sends replicas the rest of the stream, and drops them. It must come after the last write.
func (p *Primary) Close() {
	p.AbortFailover()
	p.feeding.Lock()
	p.feed()
	p.mu.Lock()
	p.closed = true
	for _, l := range p.links {
		if signal(l.more); l.state != online {
			p.drop(l, errClosed)
		}
	}
	p.mu.Unlock()
	p.stopIfUnwanted()
	p.feeding.Unlock()

	overdue := time.AfterFunc(closeTimeout, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		for _, l := range p.links {
			p.drop(l, errClosed)
		}
	})
	defer overdue.Stop()
	p.workers.Wait()
}
