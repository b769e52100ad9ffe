package pubsub

import (
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/resp"
)

// A Message is for those who listen to a channel when it is delivered, or else for
// one subscriber. The broker keeps its bytes.
type Message struct {
	Kind             Kind // Channel or Shard
	Channel, Payload []byte

	// To, if set, is the only recipient, and Notice is what it gets. Notice runs under
	// the broker's locks, and may write nothing.
	To     *Subscriber
	Notice func(out *resp.Writer)

	// After is the time of the commit that it must not overtake, or 0.
	After int64
	// Reports says that the message describes that commit, and so is discarded with it.
	Reports bool
	// Published says that a client of this server sent it.
	Published bool
}

type queue struct {
	mu       sync.Mutex
	messages []Message
	posted   atomic.Int64 // how many there have ever been
}

// Post queues messages for the next Deliver.
func (b *Broker) Post(messages ...Message) {
	q := &b.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	q.messages = append(q.messages, messages...)
	q.posted.Add(int64(len(messages)))
}

// RequestDelivery asks the reader of DeliveryRequests to call Deliver, for a sender that will not call it.
func (b *Broker) RequestDelivery() {
	if b.queue.posted.Load() > b.delivered.Load() {
		select {
		case b.deliveryRequests <- struct{}{}:
		default:
		}
	}
}

// DeliveryRequests has a value after each call of RequestDelivery.
func (b *Broker) DeliveryRequests() <-chan struct{} { return b.deliveryRequests }

// Deliver returns when all that was posted before has been sent, by this call or by
// another. The caller holds none of the store's locks.
func (b *Broker) Deliver() {
	if posted := b.queue.posted.Load(); posted > b.delivered.Load() {
		b.deliver(posted)
	}
}

func (b *Broker) deliver(upTo int64) {
	b.delivering.Lock()
	defer b.delivering.Unlock()
	if upTo <= b.delivered.Load() {
		return
	}
	q, r := &b.queue, &b.round
	q.mu.Lock()
	messages := q.messages
	q.messages, r.spare = r.spare, nil
	q.mu.Unlock()

	passed := b.waitForCommits(messages)
	b.send(passed)
	for i := range passed {
		if b.Forward != nil && passed[i].Published {
			b.Forward(&passed[i])
		}
	}
	b.delivered.Add(int64(len(messages)))
	if clear(messages); cap(messages) <= maxSpare {
		r.spare = messages[:0]
	}
}

// waitForCommits waits for the messages' commits, and filters out in place the reports of
// those that were discarded.
func (b *Broker) waitForCommits(messages []Message) []Message {
	latest := int64(0)
	for i := range messages {
		latest = max(latest, messages[i].After)
	}
	if latest == 0 {
		return messages
	}
	_ = b.waitForCommit(latest) // one write to the log serves them all; each is asked about below
	kept := messages[:0]
	for _, m := range messages {
		if b.waitForCommit(m.After) == nil || !m.Reports {
			kept = append(kept, m)
		}
	}
	return kept
}

const (
	// batchSize is how many bytes of frames may gather before they are sent.
	batchSize = 256 << 10
	// maxSpare bounds, in messages, the queue that is kept for reuse.
	maxSpare = 4096
)

// A batch encodes each message once for each protocol in use, and notes for every
// subscriber which parts of those frames are its own.
type batch struct {
	frames     [2]resp.Writer // in RESP2 and RESP3
	recipients []*Subscriber
	joined     []byte
	spare      []Message
}

// A span is a part of one of a batch's two buffers. Neighbours are merged, so a
// subscriber who gets every message has only one.
type span struct{ buffer, start, end int }

func (b *Broker) send(messages []Message) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	r := &b.round
	for i := range messages {
		m := &messages[i]
		if m.To != nil {
			r.add([]*Subscriber{m.To}, m.Notice)
		} else {
			b.eachTopic(m.Kind, m.Channel, func(kind Kind, t *topic) {
				r.add(t.subscribers, func(out *resp.Writer) { m.encode(out, kind, t.name) })
			})
		}
	}
	r.flush()
}

func (m *Message) encode(out *resp.Writer, heardAs Kind, pattern []byte) {
	switch heardAs {
	case Pattern:
		out.Push(4)
		out.BulkString("pmessage")
		out.Bulk(pattern)
	case Shard:
		out.Push(3)
		out.BulkString("smessage")
	default:
		out.Push(3)
		out.BulkString("message")
	}
	out.Bulk(m.Channel)
	out.Bulk(m.Payload)
}

// add gives subscribers the frame that encode writes.
func (r *batch) add(subscribers []*Subscriber, encode func(*resp.Writer)) {
	var frame [2]span
	for _, s := range subscribers {
		if s.muted.Load() {
			continue
		}
		buffer := 0
		if s.resp3.Load() {
			buffer = 1
		}
		if frame[buffer].end == 0 {
			out := &r.frames[buffer]
			start := out.Len()
			out.SetProtocol(2 + buffer)
			encode(out)
			frame[buffer] = span{buffer, start, out.Len()}
		}
		r.assign(s, frame[buffer])
	}
	if r.frames[0].Len()+r.frames[1].Len() >= batchSize {
		r.flush()
	}
}

func (r *batch) assign(s *Subscriber, frame span) {
	if len(s.share) == 0 {
		r.recipients = append(r.recipients, s)
	} else if last := &s.share[len(s.share)-1]; last.buffer == frame.buffer && last.end == frame.start {
		last.end = frame.end
		return
	}
	s.share = append(s.share, frame)
}

// flush sends each recipient its frames, and empties the batch.
func (r *batch) flush() {
	for _, s := range r.recipients {
		if len(s.share) == 1 {
			s.Send(r.bytes(s.share[0]))
			s.share = s.share[:0]
			continue
		}
		for _, part := range s.share {
			if frames := r.bytes(part); len(frames) < resp.LargeSize {
				r.joined = append(r.joined, frames...)
			} else {
				r.sendJoined(s)
				s.Send(frames)
			}
		}
		r.sendJoined(s)
		s.share = nil
	}
	clear(r.recipients)
	r.recipients = r.recipients[:0]
	for i := range r.frames {
		if r.frames[i].Len() >= resp.LargeSize { // subscribers may have kept parts of it
			r.frames[i].Reset(nil)
		} else {
			r.frames[i].Truncate(0)
		}
	}
}

func (r *batch) sendJoined(s *Subscriber) {
	if len(r.joined) > 0 {
		s.Send(r.joined)
	}
	if len(r.joined) >= resp.LargeSize {
		r.joined = nil
	}
	r.joined = r.joined[:0]
}

func (r *batch) bytes(part span) []byte { return r.frames[part.buffer].Bytes()[part.start:part.end] }
