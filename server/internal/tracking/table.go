// Package tracking remembers which clients may have cached which keys, and tells them
// when a key changes. As in Redis a key is only a name, whatever its database.
//
// No change is missed: a read is noted, and a change is announced, under the key's
// lock. Whenever the table forgets a key, it tells the key's readers.
package tracking

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/pubsub"
	"github.com/yoredb/yore/store/keyspace"
)

// A Table is safe for concurrent use. Its locks come after the store's, in this
// order: mu, stripe.mu, Client.mu.
type Table struct {
	broker      *pubsub.Broker
	observation *keyspace.Observation // held once for each client

	seed        maphash.Seed
	stripes     [64]stripe
	keys, items atomic.Int64
	hand        atomic.Uint32 // the stripe that last gave up a key
	lastID      atomic.Int64
	flushedAt   int64 // guarded by all of the store's locks

	mu       sync.RWMutex
	clients  map[*Client]struct{}
	prefixes map[string][]*Client
}

type stripe struct {
	mu      sync.Mutex
	readers map[string][]*Client // by id; some may have stopped
}

// NewTable returns a table that observes s while it has clients.
func NewTable(s *keyspace.Store, broker *pubsub.Broker) *Table {
	t := &Table{broker: broker, seed: maphash.MakeSeed(), clients: make(map[*Client]struct{}), prefixes: make(map[string][]*Client)}
	t.observation = s.Observe(t)
	return t
}

// Start adds a client, which must be given its options with Set and ended with Stop.
func (t *Table) Start() *Client {
	c := &Client{id: t.lastID.Add(1), broker: t.broker}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.clients[c] = struct{}{}
	t.observation.Hold()
	return c
}

// Set replaces a client's options, which must keep every prefix that it had.
func (t *Table) Set(c *Client, o *Options) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, prefix := range o.Prefixes {
		if !slices.Contains(t.prefixes[prefix], c) {
			t.prefixes[prefix] = append(t.prefixes[prefix], c)
		}
	}
	c.broken.Store(false)
	c.options.Store(o)
}

// Stop ends a client. Its keys are dropped as they are next met, or with the last client.
func (t *Table) Stop(c *Client) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, prefix := range c.options.Swap(nil).Prefixes {
		t.prefixes[prefix] = slices.DeleteFunc(t.prefixes[prefix], func(other *Client) bool { return other == c })
		if len(t.prefixes[prefix]) == 0 {
			delete(t.prefixes, prefix)
		}
	}
	if delete(t.clients, c); len(t.clients) == 0 {
		t.clear()
	}
	t.observation.Release()
}

func (t *Table) stripeOf(key []byte) *stripe {
	return &t.stripes[maphash.Bytes(t.seed, key)%uint64(len(t.stripes))]
}

// Remember notes that a client has read a key, whose lock the caller holds.
func (t *Table) Remember(c *Client, key []byte) {
	st := t.stripeOf(key)
	st.mu.Lock()
	defer st.mu.Unlock()
	readers := st.readers[string(key)]
	at, known := slices.BinarySearchFunc(readers, c.id, func(r *Client, id int64) int { return cmp.Compare(r.id, id) })
	if known {
		return
	}
	before := len(readers)
	readers = slices.DeleteFunc(slices.Insert(readers, at, c), func(r *Client) bool { return r.Options() == nil })
	if st.readers == nil {
		st.readers = make(map[string][]*Client)
	}
	st.readers[string(key)] = readers
	t.items.Add(int64(len(readers) - before))
	if before == 0 {
		t.keys.Add(1)
	}
}

// Trim forgets arbitrary keys until at most limit are left. 0 is no limit.
func (t *Table) Trim(limit int64) {
	for limit > 0 && t.keys.Load() > limit {
		st := &t.stripes[t.hand.Add(1)%uint32(len(t.stripes))]
		st.mu.Lock()
		for key := range st.readers {
			t.forget(st, key, 0, nil)
			break
		}
		st.mu.Unlock()
	}
}

// forget tells a key's readers of the commit at that time. It needs st.mu.
//
// A writer that is not told stays a reader: its transaction may have read the key
// after writing it.
func (t *Table) forget(st *stripe, key string, time int64, writer any) {
	readers := st.readers[key]
	before := len(readers)
	readers = slices.DeleteFunc(readers, func(c *Client) bool {
		if c.ignores(writer) {
			return false
		}
		c.invalidate(&notice{keys: []noticeKey{{name: key}}, time: time})
		return true
	})
	t.items.Add(int64(len(readers) - before))
	if st.readers[key] = readers; len(readers) == 0 {
		delete(st.readers, key)
		t.keys.Add(-1)
	}
}

func (t *Table) clear() {
	for i := range t.stripes {
		st := &t.stripes[i]
		st.mu.Lock()
		for _, readers := range st.readers {
			t.items.Add(-int64(len(readers)))
		}
		t.keys.Add(-int64(len(st.readers)))
		st.readers = nil
		st.mu.Unlock()
	}
}

// Changed implements keyspace.Observer.
func (t *Table) Changed(e *kv.Event) {
	switch {
	case e.Op == commit.Expire || e.Op == commit.Evict || e.FieldsExpired:
		t.keyChanged(e.Key, e.Time, nil) // no client's doing, whoever came upon it
	case e.Op.Keyed():
		t.keyChanged(e.Key, e.Time, e.Owner)
	case e.Op == commit.Flush && (e.Time != t.flushedAt || e.Time == 0):
		t.flushedAt = e.Time
		t.allChanged(e.Time)
	}
	if e.Owner == nil {
		t.broker.RequestDelivery()
	}
}

// Rebuilt implements keyspace.Observer.
func (t *Table) Rebuilt() {
	t.allChanged(0)
	t.broker.RequestDelivery()
}

func (t *Table) keyChanged(key []byte, time int64, writer any) {
	st := t.stripeOf(key)
	st.mu.Lock()
	if st.readers[string(key)] != nil {
		t.forget(st, string(key), time, writer)
	}
	st.mu.Unlock()

	t.mu.RLock()
	defer t.mu.RUnlock()
	for prefix, clients := range t.prefixes {
		if string(key[:min(len(key), len(prefix))]) != prefix {
			continue
		}
		name := string(key)
		for _, c := range clients {
			if !c.ignores(writer) {
				c.broadcast(noticeKey{prefix, name}, time)
			}
		}
	}
}

func (t *Table) allChanged(time int64) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	t.clear()
	for c := range t.clients {
		c.invalidate(&notice{time: time})
	}
}

// Stats are the sizes of a table. An item is one client's reading of one key.
type Stats struct{ Clients, Keys, Items, Prefixes int64 }

// Stats returns the present sizes.
func (t *Table) Stats() Stats {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return Stats{int64(len(t.clients)), t.keys.Load(), t.items.Load(), int64(len(t.prefixes))}
}
