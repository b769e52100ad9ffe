// Package heap tunes the garbage collector for a process that is nothing but Yore.
//
// Most data is outside the Go heap. What is inside is short-lived garbage, large strings
// and large collections. Left alone, the collector would run all the time while that is
// little, and when it is much let it double, and give the memory back only slowly.
package heap

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/sys/mem"
)

const (
	interval = 500 * time.Millisecond
	// closeInterval takes its place when the process is near its limit.
	closeInterval = 10 * time.Millisecond
	// busyInterval takes its place during a replay or a steady load, when what is live can grow quickly.
	busyInterval = 50 * time.Millisecond

	// headroom is the least garbage that a collection waits for, if garbage is made quickly.
	headroom = 16 << 20
	// minHeadroom is enough for a process that makes little, as one that only stores strings does.
	minHeadroom = 6 << 20
	// easyCollections is how many collections of a small heap cost too little to notice, in an interval.
	easyCollections = 4
	// quietBytes is the most that a quiet process allocates in an interval.
	quietBytes = 1 << 20
	// worthReturning is the least growth that is worth a collection.
	worthReturning = 2 << 20

	// usualGrowth is the percentage by which the heap grows between collections, as in any Go program.
	usualGrowth = 100
	// replayGrowth takes its place while the log is replayed, so that a process which ran within a
	// limit can restart or catch up within it.
	replayGrowth = 20
)

var limit, garbage atomic.Int64

// SetLimit says what maxmemory is. It has no effect unless Tune is running.
func SetLimit(bytes int64) { limit.Store(bytes) }

// NoteGarbage says that memory which may have been live for long is not any more.
func NoteGarbage(bytes int64) { garbage.Add(bytes) }

var (
	replayed    atomic.Bool // since Tune last looked
	replayBegan = make(chan struct{}, 1)
)

// NoteReplay says that commits are being replayed, from the disk or from another node. For the next
// half second or so, the collector runs sooner. It is cheap enough to call for every effect.
func NoteReplay() {
	if !replayed.Load() && !replayed.Swap(true) {
		select {
		case replayBegan <- struct{}{}:
		default:
		}
	}
}

// A reading is in bytes.
type reading struct {
	allocated int64 // on the Go heap, ever
	live      int64 // there, at the last collection
	held      int64 // from the system, by Go
	overhead  int64 // the part of held that no collection frees: stacks, bookkeeping and fragmentation
	pages     int64 // from the system, by the store
}

func read() reading {
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"},
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
	}
	metrics.Read(samples)
	value := func(i int) int64 { return int64(samples[i].Value.Uint64()) }
	held := value(2) - value(3)
	return reading{allocated: value(0), live: value(1), held: held, overhead: held - value(4) - value(5), pages: int64(mem.InUse()) * mem.PageSize}
}

// A releasePolicy decides when to collect and give memory back.
type releasePolicy struct {
	allocated int64 // at the last look for quiet
	minHeld   int64 // the least that Go has held since memory was last given back, less noted garbage
	minTotal  int64 // the least that the whole process has held since then
}

// idle reports whether the load has gone and left enough behind. It is asked once an interval.
func (w *releasePolicy) idle(r reading) bool {
	quiet := r.allocated-w.allocated < quietBytes
	w.allocated, w.minHeld = r.allocated, min(w.minHeld, r.held)
	return quiet && r.held-w.minHeld > max(worthReturning, w.minHeld/8)
}

// over reports whether the process is an eighth above maxmemory.
func (w *releasePolicy) over(r reading, limit int64) bool {
	return limit > 0 && w.above(r, limit+max(limit/8, 2*headroom))
}

// above reports whether the process holds more than ceiling. If a collection has
// shown that it must, the next waits for a sixteenth more.
func (w *releasePolicy) above(r reading, ceiling int64) bool {
	total := r.held + r.pages
	w.minTotal = min(w.minTotal, total)
	return total > ceiling && total > w.minTotal+max(w.minTotal/16, headroom)
}

// headroomFor returns the least garbage that a collection waits for, given the bytes that
// were allocated in the last interval.
func headroomFor(allocated int64) int64 {
	return min(max(allocated/easyCollections, minHeadroom), headroom)
}

// gcPercent lets the heap grow by a percentage, less the headroom that is not needed, but by room
// bytes at least. The percentage also scales Go's smallest heap, of 4 MB.
func gcPercent(live, growth, room int64) int {
	live = max(live, 4<<20)
	return int(max(growth-100*(headroom-room)/live, 100*room/live))
}

// Tune adjusts the collector and returns memory to the system. It runs for the life of the process.
func Tune() {
	var w releasePolicy
	var c container
	var replaying, busy bool
	room := int64(minHeadroom)
	for lookedAt, percent := time.Now(), 0; ; {
		r, limit := read(), limit.Load()
		look := time.Since(lookedAt) >= interval
		if look {
			allocated := r.allocated - w.allocated
			room, busy = headroomFor(allocated), allocated >= quietBytes
		}
		growth := int64(usualGrowth)
		if replaying = replaying || replayed.Load(); replaying {
			growth = replayGrowth
		}
		if p := gcPercent(r.live, growth, room); p != percent && os.Getenv("GOGC") == "" {
			percent = p
			debug.SetGCPercent(p)
		}
		w.minHeld -= garbage.Swap(0)
		c.follow(r)
		// Go starts no collection when only the store's pages grow, or when what was live has died.
		due := w.over(r, limit) || c.limit > 0 && w.above(r, c.limit-c.limit/12)
		// A replay frees large strings faster than Go gives them back, and the next may not fit their place.
		due = due || replaying && r.held-r.overhead > r.live+r.live/4+2*headroom
		if look {
			lookedAt, due, replaying = time.Now(), w.idle(r) || due, replayed.Swap(false)
		}
		if due {
			debug.FreeOSMemory()
			r = read()
			w = releasePolicy{r.allocated, r.held, r.held + r.pages}
		}
		pause := interval
		switch total := r.held + r.pages; {
		case limit > 0 && total > limit/2:
			pause = closeInterval
		case c.limit > 0 && total > c.limit/2:
			pause = containerInterval
		case replaying || busy:
			pause = busyInterval
		}
		select {
		case <-time.After(pause):
		case <-replayBegan:
		}
	}
}
