package keyspace

import (
	"math"
	"slices"

	"github.com/yoredb/yore/internal/sys/mem"
	"github.com/yoredb/yore/internal/value"
)

// A ref is the address of a record: a page number and a slot in that page.
// Zero refers to nothing.
type ref uint64

const (
	slotBits = 11 // a page holds at most 65536/48 records
	refBits  = 34

	// maxSlotSize is the largest record that shares a page. A larger one is
	// a page by itself, on the Go heap.
	maxSlotSize = mem.PageSize / 4

	// busyClass is how many pages show that a class is likely to fill another.
	busyClass = 4

	// never is later than every deadline.
	never = math.MaxInt64
)

func makeRef(page uint32, slot int32) ref { return ref(page)<<slotBits | ref(slot) }
func (r ref) page() uint32                { return uint32(r >> slotBits) }
func (r ref) slot() int32                 { return int32(r & (1<<slotBits - 1)) }

// Slots come in classes: 8 bytes apart up to 256 and an eighth apart above,
// each stretched to leave the least of a page unused.
var slotSizes, classOfSize = sizeClasses()

func sizeClasses() (sizes []int32, classOf [maxSlotSize/8 + 1]uint8) {
	for size := 48; size <= maxSlotSize; {
		size = mem.PageSize / (mem.PageSize / size) &^ 7
		sizes = append(sizes, int32(size))
		if size < 256 {
			size += 8
		} else {
			size = (size + size/8) &^ 7
		}
	}
	class := 0
	for i := range classOf {
		if i*8 > int(sizes[class]) {
			class++
		}
		classOf[i] = uint8(class)
	}
	return sizes, classOf
}

func classOf(size int) uint8 { return classOfSize[(size+7)/8] }

// PageBytes returns the memory that all stores hold outside the Go heap.
func PageBytes() int64 { return int64(mem.InUse()) * mem.PageSize }

// A page holds records of one size.
type page struct {
	data     []byte
	size     int32       // of each slot
	count    int32       // slots 0 to count-1 are in use
	due      int64       // no record here has an earlier deadline
	unpacked value.Large // the collection of its one record, if any
}

func (p *page) large() bool { return p.size > maxSlotSize || p.unpacked != nil }

func (p *page) full() bool { return p.large() || (p.count+1)*p.size > mem.PageSize }

func (p *page) record(slot int32) record {
	start := int(slot) * int(p.size)
	end := start + int(p.size)
	return p.data[start:end:end]
}

// slabs hold the records of one space.
//
// Each class is kept dense: a hole is filled with the class's last record. So
// there are no free lists and no fragmentation, and memory returns to the
// operating system as soon as there are fewer records, whichever ones went.
// Records move only in reclaim, which runs between transactions.
type slabs struct {
	pages   []page     // by number; page 0 is never used
	unused  []uint32   // numbers of released pages
	classes [][]uint32 // the pages of each class; all but the last are full
	dead    []ref
	latest  uint32 // the number of the page that alloc last added to
}

func (s *slabs) record(r ref) record { return s.pages[r.page()].record(r.slot()) }

// alloc returns a slot of at least size bytes, with arbitrary contents.
func (s *slabs) alloc(size int) ref {
	if size > maxSlotSize {
		return s.allocPage(size, nil)
	}
	class := s.class(size)
	if pages := s.classes[class]; len(pages) > 0 {
		last := pages[len(pages)-1]
		if p := &s.pages[last]; (p.count+1)*p.size <= mem.PageSize {
			p.count, s.latest = p.count+1, last
			return makeRef(last, p.count-1)
		}
	}
	number := s.addPage(page{data: mem.Get(len(s.classes[class]) >= busyClass)[:], size: slotSizes[class], count: 1})
	s.classes[class] = append(s.classes[class], number)
	return makeRef(number, 0)
}

// likelyNext returns the slot that a new record will get if it is like the last, or nil.
func (s *slabs) likelyNext() record {
	if s.latest == 0 {
		return nil
	}
	if p := &s.pages[s.latest]; p.data != nil && !p.full() {
		return p.record(p.count)
	}
	return nil
}

// class returns the class of a size, which it makes sure that classes has.
func (s *slabs) class(size int) int {
	class := int(classOf(size))
	if class >= len(s.classes) {
		s.classes = append(s.classes, make([][]uint32, class+1-len(s.classes))...)
	}
	return class
}

// allocPage returns a slot that is a page by itself.
func (s *slabs) allocPage(size int, unpacked value.Large) ref {
	return makeRef(s.addPage(page{data: make([]byte, size), size: int32(size), count: 1, unpacked: unpacked}), 0)
}

// fits reports whether a record of size bytes belongs in a slot of slotSize.
func fits(size, slotSize int) bool {
	if size > maxSlotSize {
		return size <= slotSize && size > slotSize/2
	}
	return int(slotSizes[classOf(size)]) == slotSize
}

func (s *slabs) addPage(p page) uint32 {
	p.due = never
	if n := len(s.unused); n > 0 {
		number := s.unused[n-1]
		s.unused = s.unused[:n-1]
		s.pages[number] = p
		return number
	}
	if len(s.pages) == 0 {
		s.pages = append(s.pages, page{due: never})
	}
	if len(s.pages) == 1<<(refBits-slotBits) {
		panic("store: out of page numbers")
	}
	s.pages = append(s.pages, p)
	return uint32(len(s.pages) - 1)
}

// addFull takes in a full page from other slabs.
func (s *slabs) addFull(p page) uint32 {
	number := s.addPage(p)
	if !p.large() {
		class := s.class(int(p.size))
		s.classes[class] = slices.Insert(s.classes[class], max(len(s.classes[class])-1, 0), number)
	}
	return number
}

func (s *slabs) dropPage(number uint32) {
	if p := &s.pages[number]; p.data != nil && !p.large() {
		mem.Put((*mem.Page)(p.data))
	}
	s.pages[number] = page{due: never}
	s.unused = append(s.unused, number)
}

// free marks the record dead. Its bytes stay as they are until reclaim.
func (s *slabs) free(r ref) {
	s.record(r)[atFlags] |= flagDead
	s.dead = append(s.dead, r)
}

// reclaim fills the holes that dead records leave, and reports each live
// record that it moves.
func (s *slabs) reclaim(moved func(from, to ref)) {
	for _, hole := range s.dead {
		if !s.inUse(hole) {
			continue
		}
		p := &s.pages[hole.page()]
		if p.large() {
			s.dropPage(hole.page())
			continue
		}
		class := classOf(int(p.size))
		for s.inUse(hole) && s.record(hole).dead() {
			last := s.last(class)
			if r := s.record(last); !r.dead() {
				copy(s.record(hole), r)
				moved(last, hole)
			}
			s.pop(class)
		}
	}
	s.dead = recycle(s.dead)
}

func (s *slabs) inUse(r ref) bool { return r.slot() < s.pages[r.page()].count }

func (s *slabs) last(class uint8) ref {
	pages := s.classes[class]
	number := pages[len(pages)-1]
	return makeRef(number, s.pages[number].count-1)
}

func (s *slabs) pop(class uint8) {
	pages := s.classes[class]
	number := pages[len(pages)-1]
	if s.pages[number].count--; s.pages[number].count == 0 {
		s.dropPage(number)
		s.classes[class] = pages[:len(pages)-1]
	}
}

func (s *slabs) release() {
	for number := range s.pages {
		s.dropPage(uint32(number))
	}
	*s = slabs{}
}

// recycle empties a scratch list, and lets go of it if one large transaction
// has made it long.
func recycle[T any](list []T) []T {
	if cap(list) > 1024 {
		return nil
	}
	clear(list)
	return list[:0]
}
