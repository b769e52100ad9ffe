package dict

import (
	"hash/maphash"

	"github.com/yoredb/yore/internal/sys/mem"
)

// likelyProbes is how many slots most searches end within.
const likelyProbes = 16

// Prefetch implements value.Prefetcher: the steps are the slots, the entry, and the key's bytes.
func (m *Map[V]) Prefetch(key []byte, step int) { m.PrefetchValue(key, step) }

// PrefetchValue is Prefetch that also returns, at the last step, what is likely key's value.
func (m *Map[V]) PrefetchValue(key []byte, step int) *V {
	if m.len == 0 {
		return nil
	}
	hash := uint32(maphash.Bytes(seed, key))
	t := m.index.tableFor(hash)
	p := t.home(hash)
	if step == 0 {
		mem.Prefetch(t.slots[p:min(p+likelyProbes, len(t.slots))])
		return nil
	}
	for t.slots[p] != free && t.slots[p].hash() != hash {
		p = t.next(p)
	}
	if t.slots[p] == free {
		return nil
	}
	e := m.at(t.slots[p].entry())
	if step == 1 {
		mem.PrefetchValue(e)
		return nil
	}
	if e.key != "" {
		mem.Prefetch(e.bytes())
	}
	return &e.value
}
