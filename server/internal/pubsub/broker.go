// Package pubsub carries messages to the clients that listen for them.
//
// Publishing has two steps. [Broker.Post] puts a message at the end of one queue, and may be
// called under the store's locks. [Broker.Deliver] waits until the commit watermark covers every
// queued message, and then sends each subscriber its messages in one write.
//
// Invariants:
//   - All subscribers get their messages in the order of posting.
//   - No message leaves before the commit watermark covers the commit that it follows.
//   - Nothing here waits for a client.
package pubsub

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/text/glob"
)

// A Kind is one of the three separate sets of names that can be subscribed to.
type Kind uint8

// A Pattern hears every Channel that it matches. A Shard channel has no patterns.
const (
	Channel Kind = iota
	Pattern
	Shard
	kinds
)

// A Broker is safe for concurrent use.
//
// Locks are taken in this order: delivering, mu, queue.mu. The store's locks come
// before mu, and commits are waited for under delivering alone.
type Broker struct {
	// Forward, if set before any other use, is given each Published message as it is delivered.
	Forward       func(*Message)
	waitForCommit func(commit int64) error

	mu     sync.RWMutex
	topics [kinds]map[string]*topic

	queue            queue
	deliveryRequests chan struct{}
	delivering       sync.Mutex
	delivered        atomic.Int64 // how many of queue.posted
	round            batch        // guarded by delivering
}

// A topic is a name that has subscribers.
type topic struct {
	name        []byte
	subscribers []*Subscriber
}

// NewBroker returns a broker that calls waitForCommit to wait until a commit may be acknowledged.
// An error from it means that the commit was discarded. The broker starts no goroutine.
func NewBroker(waitForCommit func(commit int64) error) *Broker {
	b := &Broker{waitForCommit: waitForCommit, deliveryRequests: make(chan struct{}, 1)}
	for kind := range b.topics {
		b.topics[kind] = make(map[string]*topic)
	}
	return b
}

// A Subscriber is one client's place in a broker. It must not be copied.
type Subscriber struct {
	// Send takes whole frames, without waiting. It must copy those below resp.LargeSize, and may
	// keep the others. It is set before any other use.
	Send func(frames []byte)

	resp3, muted atomic.Bool
	counts       [kinds]atomic.Int64
	places       [kinds]map[string]int // its index in each of its topics; guarded by Broker.mu
	share        []span                // guarded by Broker.delivering
}

// SetProtocol chooses the encoding of later deliveries.
func (s *Subscriber) SetProtocol(version int) { s.resp3.Store(version == 3) }

// SetMuted sets whether deliveries skip the subscriber.
func (s *Subscriber) SetMuted(muted bool) { s.muted.Store(muted) }

// Count returns the number of its subscriptions of one kind.
func (s *Subscriber) Count(kind Kind) int64 { return s.counts[kind].Load() }

// Listening reports whether it has any subscription.
func (s *Subscriber) Listening() bool { return s.Count(Channel)+s.Count(Pattern)+s.Count(Shard) > 0 }

// Subscribe does nothing if s has that subscription already.
func (b *Broker) Subscribe(s *Subscriber, kind Kind, name []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, already := s.places[kind][string(name)]; already {
		return
	}
	key := string(name)
	t := b.topics[kind][key]
	if t == nil {
		t = &topic{name: []byte(key)}
		b.topics[kind][key] = t
	}
	if s.places[kind] == nil {
		s.places[kind] = make(map[string]int)
	}
	s.places[kind][key] = len(t.subscribers)
	t.subscribers = append(t.subscribers, s)
	s.counts[kind].Add(1)
}

// Unsubscribe ends a subscription, if s has it. Once it has returned, nothing more is
// sent on that account.
func (b *Broker) Unsubscribe(s *Subscriber, kind Kind, name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	place, has := s.places[kind][name]
	if !has {
		return
	}
	t := b.topics[kind][name]
	last := len(t.subscribers) - 1
	moved := t.subscribers[last]
	t.subscribers[place], moved.places[kind][name] = moved, place
	if t.subscribers = slices.Delete(t.subscribers, last, last+1); last == 0 {
		delete(b.topics[kind], name)
	}
	delete(s.places[kind], name)
	s.counts[kind].Add(-1)
}

// Subscriptions returns the names of one kind that s listens to, in order.
func (b *Broker) Subscriptions(s *Subscriber, kind Kind) []string {
	if s.Count(kind) == 0 {
		return nil
	}
	b.mu.RLock()
	defer b.mu.RUnlock()
	return slices.Sorted(maps.Keys(s.places[kind]))
}

// Names returns the names that have subscribers and match a pattern, in order.
func (b *Broker) Names(kind Kind, pattern []byte) []string {
	var names []string
	b.mu.RLock()
	for name, t := range b.topics[kind] {
		if glob.Match(pattern, t.name) {
			names = append(names, name)
		}
	}
	b.mu.RUnlock()
	slices.Sort(names)
	return names
}

// Len returns how many names of a kind have subscribers.
func (b *Broker) Len(kind Kind) int {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return len(b.topics[kind])
}

// Subscribers counts those of exactly that name.
func (b *Broker) Subscribers(kind Kind, name []byte) int {
	b.mu.RLock()
	defer b.mu.RUnlock()
	if t := b.topics[kind][string(name)]; t != nil {
		return len(t.subscribers)
	}
	return 0
}

// CountRecipients counts the copies that a message to a Channel or Shard channel would make.
func (b *Broker) CountRecipients(kind Kind, channel []byte) (n int) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	b.eachTopic(kind, channel, func(_ Kind, t *topic) { n += len(t.subscribers) })
	return n
}

// eachTopic visits the topics that hear a channel. It needs mu.
func (b *Broker) eachTopic(kind Kind, channel []byte, visit func(Kind, *topic)) {
	if t := b.topics[kind][string(channel)]; t != nil {
		visit(kind, t)
	}
	if kind != Channel || len(b.topics[Pattern]) == 0 {
		return
	}
	for _, t := range b.topics[Pattern] {
		if glob.Match(t.name, channel) {
			visit(Pattern, t)
		}
	}
}
