package downstream

import "time"

// Status is what ROLE and INFO say of a primary.
type Status struct {
	Position
	// Second is where this server left its old primary's stream. Its ID is empty if there is none.
	Second Position
	// Streaming says that there is a backlog, which holds the last BacklogLen bytes before Offset.
	Streaming  bool
	BacklogLen int64
	Replicas   []Replica
	// Failover is no-failover, waiting-for-sync or failover-in-progress.
	Failover string
	Counts
}

// Counts say how replicas have begun.
type Counts struct{ FullCopies, Resumed, NotResumed int64 }

// A Replica is one that is attached.
type Replica struct {
	Host   string
	Port   int
	State  string        // wait_bgsave, send_bulk or online
	Offset int64         // that it has acknowledged
	Lag    time.Duration // since it last did
}

// Online reports whether the replica has been sent its copy.
func (r Replica) Online() bool { return r.State == online }

// maxStreamWait keeps INFO answering while the disk hangs, since the stream waits for the log.
const maxStreamWait = time.Second

// AwaitStream waits until the stream has every commit so far. Clients take a replica that has reached
// the primary's offset to have their writes, so it comes before a Status that reports the offset.
// It must not be called inside a transaction.
func (p *Primary) AwaitStream() {
	if !p.Streaming() {
		return
	}
	reached := make(chan struct{})
	p.queue.add(item{step: func() { close(reached) }})
	select {
	case <-reached:
	case <-time.After(maxStreamWait):
	}
}

// Status may be called inside a transaction.
func (p *Primary) Status() Status {
	now := p.db.Store().Tick()
	p.mu.Lock()
	defer p.mu.Unlock()
	s := Status{
		Position: Position{p.current.id, p.backlog.end + p.current.shift}, Second: p.inherited,
		Streaming: p.Streaming(), BacklogLen: p.backlog.end - max(p.backlog.start, p.current.first),
		Failover: p.failover.state(), Counts: p.counts,
	}
	for _, l := range p.links {
		r := Replica{Host: l.Host, Port: l.Port, State: l.state, Lag: time.Duration(now - l.heardAt)}
		if l.acked != nowhere {
			r.Offset = max(l.acked+p.current.shift, 0)
		}
		if l.cause == nil {
			s.Replicas = append(s.Replicas, r)
		}
	}
	return s
}
