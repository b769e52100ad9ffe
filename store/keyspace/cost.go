package keyspace

import (
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// effectOverhead is about what an effect takes in the log beyond its key and value.
const effectOverhead = 24

// A cost adds up what many changes need, so that they are admitted or refused together.
type cost struct {
	tx       *Tx
	growth   size
	logged   int
	tooLarge bool // one of the values cannot be logged whole
}

// remove counts the removal of a live key.
func (c *cost) remove(rec slab.Record) {
	c.growth.keys--
	c.growth.bytes -= memoryOf(rec)
}

// put counts a Tx.put of the key at a location, which Tx.find has found or not.
func (c *cost) put(at *location, found bool, deadline int64, packed []byte, large value.Large) {
	s := c.tx.store
	m := kv.Meta{Updated: -1, Deadline: deadline, Version: s.maxRemoved.Load()}
	if found {
		c.remove(at.rec)
		m.Created, m.Version = at.rec.Created(), at.rec.Version()
	}
	m.Version = max(m.Version, s.maxLost) + 1
	size, flags := slab.Layout(len(at.key), len(packed), &m)
	switch {
	case large != nil:
		size = slab.UnpackedSize(len(at.key)) + large.Size()
	case found && at.rec.Fits(size, flags):
		size = len(at.rec)
	default:
		size = slab.SlotSize(size)
	}
	c.growth.keys++
	c.growth.bytes += int64(size + indexCost)
}

// admit refuses changes that would pass a limit, whatever the policy: evicting to
// make room would leave neither the past nor the present.
func (c *cost) admit() error {
	s, limits := c.tx.store, c.tx.limits
	switch {
	case c.tooLarge:
		return kv.ErrTooLargeToCopy
	case limits.MaxMemory > 0 && c.growth.bytes > 0 && s.bytes.Load()+c.growth.bytes > limits.MaxMemory:
		return kv.ErrMemoryLimit
	case limits.Capacity > 0 && c.growth.keys > 0 && s.keys.Load()+c.growth.keys > limits.Capacity:
		return kv.ErrCapacity
	}
	return s.journal.Admit(c.logged)
}
