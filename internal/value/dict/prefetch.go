package dict

import "hash/maphash"

// Prefetch implements value.Prefetcher: the steps are the slot, the entry, and the key's bytes.
func (m *Map[V]) Prefetch(key []byte, step int) uint64 {
	sum, _ := m.PrefetchValue(key, step)
	return sum
}

// PrefetchValue is Prefetch that also returns, at the last step, what is likely key's value.
func (m *Map[V]) PrefetchValue(key []byte, step int) (uint64, *V) {
	if m.len == 0 {
		return 0, nil
	}
	hash := uint32(maphash.Bytes(seed, key))
	t := m.index.tableFor(hash)
	p := t.home(hash)
	if step == 0 {
		return uint64(t.slots[p]), nil
	}
	for ; t.slots[p] != free; p = t.next(p) {
		if s := t.slots[p]; s.hash() == hash {
			e := m.at(s.entry())
			if step == 1 || e.key == "" {
				return uint64(len(e.key)), nil
			}
			return uint64(e.key[0]), &e.value
		}
	}
	return 0, nil
}
