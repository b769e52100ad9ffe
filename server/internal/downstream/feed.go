package downstream

import (
	"errors"

	"github.com/yoredb/yore/internal/codec/commit"
)

// Why every replica needs a new copy.
var (
	errRebuilt   = errors.New("memory was rebuilt from the disk")
	errDiscarded = errors.New("a commit could not be written to the log")
	errOverflow  = errors.New("more was written at once than the replicas' client-output-buffer-limit")
)

// A tap is the keyspace.Tap of a Primary.
type tap struct{ *Primary }

func (t tap) Committed(time int64, draft *commit.Draft) {
	if !t.queue.addCommit(time, draft, t.outputLimit().Hard) {
		t.queue.add(item{step: func() {
			t.restart(errOverflow)
			t.restartIfDiscarded(time)
		}})
	}
}

func (t tap) Rebuilt() {
	t.queue.add(item{step: func() {
		t.holdsDiscarded = false
		t.restart(errRebuilt)
	}})
}

// Streaming reports whether writes are being gathered for replicas.
func (p *Primary) Streaming() bool { return p.streaming.Load() }

// Publish passes on a message that a client has published. name is PUBLISH or SPUBLISH.
func (p *Primary) Publish(name string, channel, payload []byte) {
	if p.Streaming() {
		p.queue.add(item{data: appendCommand(nil, name, channel, payload)})
	}
}

// start taps the store, unless it is tapped. It needs p.feeding.
func (p *Primary) start() {
	if p.Streaming() {
		return
	}
	p.streaming.Store(true)
	p.translator.plainHashes = !p.settings().Serving.FieldDeadlines
	last := p.db.Store().SetTap(tap{p})
	_ = p.db.Wait(last) // if it is discarded, memory is rebuilt before a copy is made
	p.noteFed(last)
	stopped := make(chan struct{})
	p.stopped = stopped
	p.workers.Go(func() {
		for {
			select {
			case <-p.queue.filled:
				p.flush()
			case <-stopped:
				return
			}
		}
	})
}

// stopIfUnwanted undoes start if no replica is attached and none could resume. It needs p.feeding.
func (p *Primary) stopIfUnwanted() {
	p.mu.Lock()
	unwanted := p.Streaming() && len(p.links) == 0 && (p.closed || p.resumable < p.backlog.start)
	if unwanted {
		p.renumber()
	}
	p.mu.Unlock()
	if unwanted {
		p.db.Store().SetTap(nil)
		p.streaming.Store(false)
		p.queue.swap(batch{})
		p.translator.reset()
		p.spare, p.holdsDiscarded = batch{}, false
		close(p.stopped)
	}
}

// flush returns when all that has been queued is in the backlog.
func (p *Primary) flush() {
	p.feeding.Lock()
	defer p.feeding.Unlock()
	p.feed()
	p.stopIfUnwanted()
}

// feed moves what is queued to the backlog. It needs p.feeding.
func (p *Primary) feed() {
	b := p.queue.swap(p.spare)
	_ = p.db.Wait(b.latest) // one write to the log serves them all; each is asked about below
	var failed int64        // the time of a commit that cannot be translated
	for _, it := range b.items {
		switch {
		case it.step != nil:
			p.extend()
			it.step()
		case it.time == 0:
			p.translator.addCommand(it.data)
		case it.time == failed || p.restartIfDiscarded(it.time):
		default:
			if err := p.translator.addChunk(it.data, it.last); err != nil {
				failed = it.time
				p.restart(err)
			} else if it.last && len(p.translator.out) >= keptBytes/4 {
				p.extend()
			}
		}
	}
	p.extend()
	p.noteFed(b.latest)
	p.spare = b.emptied()
}

func (p *Primary) noteFed(t int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fedUpTo = max(p.fedUpTo, t)
}

// restartIfDiscarded restarts the stream if the log has discarded a commit. It reports whether memory
// is known to hold that or an earlier discarded commit. It needs p.feeding.
func (p *Primary) restartIfDiscarded(t int64) bool {
	if !p.holdsDiscarded && p.db.Wait(t) != nil {
		p.holdsDiscarded = true
		p.restart(errDiscarded)
	}
	return p.holdsDiscarded
}

// extend moves the translator's output to the backlog. It needs p.feeding.
func (p *Primary) extend() {
	out := p.translator.take()
	if len(out) == 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.send(out)
	if p.written = p.backlog.end; p.translator.timedFields {
		p.warnOfTimedFields()
	}
}

// send adds whole commands to the stream. It needs p.mu.
func (p *Primary) send(commands []byte) {
	p.backlog.append(commands)
	limit, needed := p.outputLimit().Hard, p.backlog.end-p.settings().Serving.BacklogSize
	for l := range p.placed {
		if limit > 0 && p.backlog.end-l.sent > limit {
			p.drop(l, errHardLimit)
			continue
		}
		needed = min(needed, l.sent)
		signal(l.more)
	}
	p.backlog.trim(needed)
}

// restart begins another stream, which every replica needs a full copy for. It needs p.feeding.
func (p *Primary) restart(cause error) {
	p.translator.reset()
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.placed {
		p.drop(l, cause)
	}
	p.renumber()
}

// warnOfTimedFields needs p.mu. A replica does not say which release it is, nor that a command failed.
func (p *Primary) warnOfTimedFields() {
	for l := range p.placed {
		if !l.warned {
			l.warned = true
			p.log.Warn("sending the deadlines of hash fields; a replica older than Redis 7.4 or Valkey 9 skips each transaction that has one, "+
				"and needs repl-field-deadlines no",
				"replica", l.name())
		}
	}
}
