// Package slab stores records: keys with their values and metadata, packed into
// pages outside the Go heap. It cannot look a key up; package index does that.
//
// Nothing here is safe for concurrent use. The caller holds its shard's lock.
package slab

import (
	"fmt"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/sys/mem"
	"github.com/yoredb/yore/internal/value"
)

// A Ref is the address of a record: a page number and a slot in that page.
// Zero refers to nothing.
type Ref uint64

const (
	slotBits = 11 // a page holds at most 65536/32 records

	// RefBits is how many low bits a Ref uses.
	RefBits = 34

	// MaxSlotSize is the largest record that shares a page. A larger one is
	// a page by itself, on the Go heap unless it is huge.
	MaxSlotSize = mem.PageSize / 4

	// busyClass is how many pages show that a class is likely to fill another.
	busyClass = 4

	// maxKeptDead bounds the list of dead records that is kept for reuse.
	maxKeptDead = 1024

	// Never is later than every deadline.
	Never = math.MaxInt64
)

// MakeRef returns the address of a slot in a page.
func MakeRef(page uint32, slot int32) Ref { return Ref(page)<<slotBits | Ref(slot) }

func (r Ref) page() uint32 { return uint32(r >> slotBits) }
func (r Ref) slot() int32  { return int32(r & (1<<slotBits - 1)) }

// Slots come in classes: 8 bytes apart up to 256 and an eighth apart above,
// each stretched to leave the least of a page unused.
var slotSizes, classOfSize = sizeClasses()

func sizeClasses() (sizes []int32, classOf [MaxSlotSize/8 + 1]uint8) {
	for size := 32; size <= MaxSlotSize; {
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

// A Page holds records of one size.
type Page struct {
	data     []byte
	size     int32        // of each slot
	count    int32        // slots 0 to count-1 are in use
	Due      int64        // no record here has an earlier deadline; a caller that reads them all may raise it
	unpacked value.Large  // the collection of its one record, if any
	view     *stringView  // of its one record, if any; it may have been closed
	block    *sharedBlock // holds data, if the record is huge
}

func (p *Page) large() bool { return p.size > MaxSlotSize || p.unpacked != nil }

func (p *Page) full() bool { return p.large() || (p.count+1)*p.size > mem.PageSize }

// Len returns the number of slots in use, including those of dead records.
func (p *Page) Len() int32 { return p.count }

// Record returns the record in a slot.
func (p *Page) Record(slot int32) Record {
	start := int(slot) * int(p.size)
	end := start + int(p.size)
	return p.data[start:end:end]
}

// Slabs hold a set of records. The zero Slabs is empty and ready to use.
//
// Each class is kept dense: a hole is filled with the class's last record. So
// there are no free lists and no fragmentation, and memory returns to the
// operating system as soon as there are fewer records, whichever ones went.
// Records move only in Reclaim, which runs between transactions.
type Slabs struct {
	pages   []Page     // by number; page 0 is never used
	unused  []uint32   // numbers of released pages
	classes [][]uint32 // the pages of each class; all but the last are full
	dead    []Ref
}

// Record returns the record at r. Its bytes are valid until the next Reclaim.
func (s *Slabs) Record(r Ref) Record { return s.pages[r.page()].Record(r.slot()) }

// Unpacked returns the collection of the record at r, or nil if its value is packed.
func (s *Slabs) Unpacked(r Ref) value.Large { return s.pages[r.page()].unpacked }

// SetUnpacked gives a record from AllocUnpacked its collection, and notes the
// collection's current size.
func (s *Slabs) SetUnpacked(r Ref, large value.Large) {
	s.pages[r.page()].unpacked = large
	le.PutUint64(s.Record(r).Value(), uint64(large.Size()))
}

// NoteDeadline tells the page of r that the record has a deadline.
func (s *Slabs) NoteDeadline(r Ref, deadline int64) {
	p := &s.pages[r.page()]
	p.Due = min(p.Due, deadline)
}

// PageCount returns one more than the highest page number. Some pages may be empty.
func (s *Slabs) PageCount() int { return len(s.pages) }

// Page returns a page by number. The pointer is valid until the next allocation.
func (s *Slabs) Page(number int) *Page { return &s.pages[number] }

// UnpackedSize returns the length of a record from AllocUnpacked.
func UnpackedSize(keyLen int) int { return largeHeaderSize + keyLen + 8 }

// AllocUnpacked returns a new record for a collection that is not packed. The
// caller goes on to call SetUnpacked and Record.SetMeta.
func (s *Slabs) AllocUnpacked(key []byte, large value.Large) Ref {
	r := s.allocPage(UnpackedSize(len(key)), large)
	s.Record(r).Format(allWords|flagUnpacked, key, 8)
	return r
}

// Alloc returns a slot of at least size bytes, with arbitrary contents unless it is a page by itself,
// which holds zeros.
func (s *Slabs) Alloc(size int) Ref {
	if size > MaxSlotSize {
		return s.allocPage(size, nil)
	}
	class := s.class(size)
	if pages := s.classes[class]; len(pages) > 0 {
		last := pages[len(pages)-1]
		if p := &s.pages[last]; (p.count+1)*p.size <= mem.PageSize {
			if p.count++; !p.full() {
				p.Record(p.count).Prefetch() // for the next Alloc
			}
			return MakeRef(last, p.count-1)
		}
	}
	number := s.addPage(Page{data: mem.Get(len(s.classes[class]) >= busyClass)[:], size: slotSizes[class], count: 1})
	s.classes[class] = append(s.classes[class], number)
	return MakeRef(number, 0)
}

// class returns the size class of a record, and extends s.classes to include it.
func (s *Slabs) class(size int) int {
	class := int(classOf(size))
	if class >= len(s.classes) {
		s.classes = append(s.classes, make([][]uint32, class+1-len(s.classes))...)
	}
	return class
}

// allocPage returns a slot that is a page by itself.
func (s *Slabs) allocPage(size int, unpacked value.Large) Ref {
	return MakeRef(s.addPage(Page{data: make([]byte, size), size: int32(size), count: 1, unpacked: unpacked}), 0)
}

// SlotSize returns the length of the slot that Alloc gives.
func SlotSize(size int) int {
	if size > MaxSlotSize {
		return size
	}
	return int(slotSizes[classOf(size)])
}

// fits reports whether a record of size bytes belongs in a slot of slotSize.
func fits(size, slotSize int) bool {
	if size > MaxSlotSize {
		return size <= slotSize && size > slotSize/2
	}
	return SlotSize(size) == slotSize
}

func (s *Slabs) addPage(p Page) uint32 {
	p.Due = Never
	if n := len(s.unused); n > 0 {
		number := s.unused[n-1]
		s.unused = s.unused[:n-1]
		s.pages[number] = p
		return number
	}
	if len(s.pages) == 0 {
		s.pages = append(s.pages, Page{Due: Never})
	}
	if len(s.pages) == 1<<(RefBits-slotBits) {
		panic("store: out of page numbers")
	}
	s.pages = append(s.pages, p)
	return uint32(len(s.pages) - 1)
}

// addFull takes in a full page from other slabs.
func (s *Slabs) addFull(p Page) uint32 {
	number := s.addPage(p)
	if !p.large() {
		class := s.class(int(p.size))
		s.classes[class] = slices.Insert(s.classes[class], max(len(s.classes[class])-1, 0), number)
	}
	return number
}

func (s *Slabs) dropPage(number uint32) {
	if p := &s.pages[number]; p.data != nil && !p.large() {
		mem.Put((*mem.Page)(p.data))
	}
	s.pages[number].block.release()
	s.pages[number] = Page{Due: Never}
	s.unused = append(s.unused, number)
}

// Free marks the record dead. Its bytes stay as they are until Reclaim.
func (s *Slabs) Free(r Ref) {
	s.Record(r)[atFlags] |= flagDead
	s.dead = append(s.dead, r)
}

// Filler returns the record that Reclaim would move, if only one is dead. Otherwise it returns zero.
func (s *Slabs) Filler() Ref {
	if len(s.dead) != 1 {
		return 0
	}
	p := &s.pages[s.dead[0].page()]
	if p.large() {
		return 0
	}
	return s.last(classOf(int(p.size)))
}

// HasDead reports whether Reclaim has anything to do.
func (s *Slabs) HasDead() bool { return len(s.dead) > 0 }

// Reclaim fills the holes that dead records leave, and reports each live
// record that it moves.
func (s *Slabs) Reclaim(moved func(from, to Ref)) {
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
		for s.inUse(hole) && s.Record(hole).Dead() {
			last := s.last(class)
			if r := s.Record(last); !r.Dead() {
				copy(s.Record(hole), r)
				moved(last, hole)
			}
			s.pop(class)
		}
	}
	s.dead = s.dead[:0]
	if cap(s.dead) > maxKeptDead {
		s.dead = nil
	}
}

func (s *Slabs) inUse(r Ref) bool { return r.slot() < s.pages[r.page()].count }

func (s *Slabs) last(class uint8) Ref {
	pages := s.classes[class]
	number := pages[len(pages)-1]
	return MakeRef(number, s.pages[number].count-1)
}

func (s *Slabs) pop(class uint8) {
	pages := s.classes[class]
	number := pages[len(pages)-1]
	if s.pages[number].count--; s.pages[number].count == 0 {
		s.dropPage(number)
		s.classes[class] = pages[:len(pages)-1]
	} else {
		s.Record(s.last(class)).Prefetch() // it fills the next hole
	}
}

// Release frees every page.
func (s *Slabs) Release() {
	for number := range s.pages {
		s.dropPage(uint32(number))
	}
	*s = Slabs{}
}

// Each visits the live records in address order, which is the quickest. visit may
// free them.
func (s *Slabs) Each(visit func(Ref, Record)) {
	for number := range s.pages {
		p := &s.pages[number]
		for slot := range p.count {
			if rec := p.Record(slot); !rec.Dead() {
				visit(MakeRef(uint32(number), slot), rec)
			}
		}
	}
}

// Merge takes all of other's records and passes the new address of each to added.
// Full pages change owner, so only the last page of each class is copied.
// Afterwards other must only be released.
func (s *Slabs) Merge(other *Slabs, added func(Ref)) {
	for i, p := range other.pages {
		if p.count == 0 || !p.full() {
			for slot := range p.count {
				r := s.Alloc(int(p.size))
				copy(s.Record(r), p.Record(slot))
				added(r)
			}
			continue
		}
		other.pages[i] = Page{}
		number := s.addFull(p)
		for slot := range p.count {
			added(MakeRef(number, slot))
		}
	}
}

// Check verifies that every class is dense and holds only pages of its own size.
func (s *Slabs) Check() error {
	for class, pages := range s.classes {
		for i, number := range pages {
			p := &s.pages[number]
			if p.size != slotSizes[class] {
				return fmt.Errorf("page %d has slots of %d bytes in the class of %d", number, p.size, slotSizes[class])
			}
			if last := i == len(pages)-1; p.count != mem.PageSize/p.size && (!last || p.count == 0) {
				return fmt.Errorf("page %d leaves its class sparse: it has %d records", number, p.count)
			}
		}
	}
	return nil
}
