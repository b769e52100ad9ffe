package keyspace

import (
	"github.com/yoredb/yore/internal/types/kv"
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

func (c *cost) grow(rec slab.Record, sign int64) {
	c.growth.keys += sign
	c.growth.bytes += sign * memoryOf(rec)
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
