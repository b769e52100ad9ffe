// Package dict is the hash table under large hashes, sets and sorted sets.
//
// Entries are numbered from 0 to Len()-1 without gaps: a new one goes last, and
// the last one fills the place of one that is deleted. So a random number picks
// an entry fairly, the same changes always give the same order, and since entries
// only ever move down, a scan from the top misses none.
package dict

import (
	"hash/maphash"
	"unsafe"
)

// chunkLen is how many entries are allocated, and at worst copied, at a time.
const chunkLen = 256

// seed keeps clients from choosing keys that collide.
var seed = maphash.MakeSeed()

// A Map maps byte strings to values. The zero Map is empty. Only Insert, Edit,
// Delete and View change it, so the other methods may run at the same time as each other.
type Map[V any] struct {
	chunks   [][]entry[V] // all but the last two are full; only the last may be empty
	index    index
	len      int
	room     int // the chunks' capacity
	keyBytes int
	views    []*View[V] // some may have been closed
}

type entry[V any] struct {
	value V // first, so that an empty V needs no padding
	key   string
}

func (m *Map[V]) at(i int) *entry[V] { return &m.chunks[uint(i)/chunkLen][uint(i)%chunkLen] }

// Len returns the number of entries.
func (m *Map[V]) Len() int { return m.len }

// Key returns the key of entry i.
func (m *Map[V]) Key(i int) string { return m.at(i).key }

// Bytes returns the key of entry i without copying it. The bytes stay valid for
// good, and must not be changed.
func (m *Map[V]) Bytes(i int) []byte { return m.at(i).bytes() }

// Value returns the value of entry i.
func (m *Map[V]) Value(i int) V { return m.at(i).value }

// Edit returns the value of entry i, to be changed before the map is next used.
func (m *Map[V]) Edit(i int) *V {
	m.preserve(i)
	return &m.at(i).value
}

// Size returns about how many bytes the map holds: its keys and values, but not
// what the values point to.
func (m *Map[V]) Size() int {
	return int(unsafe.Sizeof(*m)) + m.room*int(unsafe.Sizeof(entry[V]{})) + m.keyBytes + m.index.size()
}

// KeyBytes returns about how many of those are keys.
func (m *Map[V]) KeyBytes() int { return m.keyBytes }

// allocated is about what the allocator takes for n bytes.
func allocated(n int) int { return (n + 7) &^ 7 }

// Find returns the number of key's entry.
func (m *Map[V]) Find(key []byte) (i int, ok bool) {
	return m.find(uint32(maphash.Bytes(seed, key)), key)
}

func (m *Map[V]) find(hash uint32, key []byte) (int, bool) {
	if m.len == 0 {
		return 0, false
	}
	t := m.index.tableFor(hash)
	for p := t.home(hash); t.slots[p] != free; p = t.next(p) {
		if s := t.slots[p]; s.hash() == hash && m.at(s.entry()).key == string(key) {
			return s.entry(), true
		}
	}
	return 0, false
}

// Insert returns the number of key's entry, first adding one with a copy of key
// and the zero value if there is none.
func (m *Map[V]) Insert(key []byte) (i int, added bool) {
	hash := uint32(maphash.Bytes(seed, key))
	if i, ok := m.find(hash, key); ok {
		return i, false
	}
	i = m.len
	m.push(entry[V]{key: string(key)})
	m.index.add(makeSlot(hash, i))
	m.keyBytes += allocated(len(key))
	return i, true
}

// Delete removes entry i, whose number passes to the last entry.
func (m *Map[V]) Delete(i int) {
	m.keyBytes -= allocated(len(m.Key(i)))
	m.preserve(i)
	m.preserve(m.len - 1)
	m.index.remove(m.slotOf(i))
	if last := m.len - 1; i != last {
		m.index.renumber(m.slotOf(last), i)
		*m.at(i) = *m.at(last)
	}
	m.pop()
}

func (m *Map[V]) slotOf(i int) slot { return makeSlot(uint32(maphash.String(seed, m.Key(i))), i) }

// push lets the first chunk grow by steps, so that a small map stays small.
func (m *Map[V]) push(e entry[V]) {
	n := m.len / chunkLen
	if n == len(m.chunks) {
		m.chunks = append(m.chunks, nil)
	}
	switch chunk := m.chunks[n]; {
	case len(chunk) < cap(chunk):
	case n == 0:
		m.resize(n, min(max(2*len(chunk), 4), chunkLen))
	default:
		m.resize(n, chunkLen)
	}
	m.chunks[n] = append(m.chunks[n], e)
	m.len++
}

// pop keeps an empty chunk until the one before it is half empty, so that a map
// whose length hovers does not allocate.
func (m *Map[V]) pop() {
	m.len--
	*m.at(m.len) = entry[V]{}
	n, used := m.len/chunkLen, m.len%chunkLen
	m.chunks[n] = m.chunks[n][:used]
	if n+1 < len(m.chunks) && used < chunkLen/2 {
		m.room -= cap(m.chunks[n+1])
		m.chunks[n+1] = nil
		m.chunks = m.chunks[:n+1]
	}
	if room := cap(m.chunks[0]); n == 0 && room > 4 && used < room/4 {
		m.resize(0, room/2)
	}
}

func (m *Map[V]) resize(n, room int) {
	m.room += room - cap(m.chunks[n])
	m.chunks[n] = append(make([]entry[V], 0, room), m.chunks[n]...)
}

// Scan visits up to count entries and returns the cursor to go on from. A scan
// starts and ends with cursor 0, and visits at least once every entry that is there
// throughout. visit must not change the map.
func (m *Map[V]) Scan(cursor uint64, count int, visit func(i int)) uint64 {
	i := m.len
	if cursor != 0 && cursor < uint64(i) {
		i = int(cursor)
	}
	for ; i > 0 && count > 0; count-- {
		i--
		visit(i)
	}
	return uint64(i)
}
