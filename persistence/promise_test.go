package persistence

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// randomText returns n characters that compress by only a quarter.
func randomText(rng *rand.Rand, n int) string {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
	text := make([]byte, n)
	for i := range text {
		text[i] = letters[rng.IntN(len(letters))]
	}
	return string(text)
}

// repetitiveText returns n characters that compress about five times.
func repetitiveText(rng *rand.Rand, n int) string {
	return randomText(rng, n/5) + strings.Repeat(".", n-n/5)
}

func (r *rig) folderBytes() (n int64) {
	for _, data := range r.Disk.Files() {
		n += int64(len(data))
	}
	return n
}

// An undoPoint is the data just before a write.
type undoPoint struct {
	time    int64
	data    map[string]string
	elapsed time.Duration // promise.elapsed at the write
	logged  int64         // the bytes of log up to and including the write
}

// A promise follows a DB, and knows which writes must still be undoable.
type promise struct {
	*rig
	rng  *rand.Rand
	keys int
	text func(*rand.Rand, int) string

	data   map[string]string
	points []undoPoint
	// elapsed is real time. A restart cannot tell a jump of the clock from time spent stopped, so
	// it adds the jumps so far.
	elapsed, jumped time.Duration
	segments        map[int64]int64 // the plain size of every segment that there has been, by its time
	largestSnapshot int64
}

const promiseValueSize = 1000

// logged notes the sizes of the files, and returns how much log has ever been written.
func (p *promise) logged() (n int64) {
	set := p.db.catalog.Peek()
	for _, f := range set.Segments {
		p.segments[f.Time] = f.Size()
	}
	for _, f := range set.Snapshots {
		p.largestSnapshot = max(p.largestSnapshot, f.DiskBytes())
	}
	for _, size := range p.segments {
		n += size
	}
	return n
}

func (p *promise) commit(fn func(*keyspace.Tx) error) {
	before := maps.Clone(p.data)
	at, err := p.write("write", fn)
	p.must(err)
	p.points = append(p.points, undoPoint{time: at - 1, data: before, elapsed: p.elapsed, logged: p.logged()})
}

func (p *promise) setKey(i int) {
	key, value := fmt.Sprint("k", i), p.text(p.rng, promiseValueSize)
	p.commit(func(tx *keyspace.Tx) error {
		_, err := tx.Set([]byte(key), []byte(value), kv.NoDeadline)
		return err
	})
	p.data[key] = value
}

// chooseText decides how well the next values will compress.
func (p *promise) chooseText() {
	p.text = []func(*rand.Rand, int) string{randomText, repetitiveText}[p.rng.IntN(2)]
}

func (p *promise) fill() {
	for i := range p.keys {
		if p.setKey(i); i%4 == 0 {
			p.pass(0)
		}
	}
}

func (p *promise) step() {
	switch n := p.rng.IntN(100); {
	case n < 60:
		for range 1 + p.rng.IntN(4) {
			p.setKey(p.rng.IntN(p.keys))
		}
	case n < 62 && len(p.data) > 0:
		p.commit(func(tx *keyspace.Tx) error { tx.FlushAll(); return nil })
		clear(p.data)
	case n < 64:
		p.chooseText()
		p.fill()
	case n < 72:
		p.must(p.db.Save())
	case n < 78:
		p.must(p.db.Snapshot())
	case n < 84:
		if n%2 == 0 {
			p.stop()
		} else {
			p.kill()
		}
		p.open()
		p.elapsed, p.jumped = p.elapsed+p.jumped, 0
	case n < 85:
		p.Clock.Step(2 * time.Hour)
		p.jumped += 2 * time.Hour
	default:
		d := time.Duration(p.rng.IntN(600)) * time.Second
		p.Clock.Advance(d)
		p.elapsed += d
	}
	p.logged()
	p.pass(0)
}

// oldest returns the point before the oldest write that must still be undoable.
func (p *promise) oldest() (undoPoint, bool) {
	for logged := p.logged(); len(p.points) > 0; p.points = p.points[1:] {
		point := p.points[0]
		// The minute allows for the store's clock, which runs a little ahead after a crash.
		young := p.opts.Retention == 0 || p.elapsed-point.elapsed < p.opts.Retention-time.Minute
		if young && logged-point.logged < p.opts.MaxHistoryBytes/2 {
			return point, true
		}
	}
	return undoPoint{}, false
}

// checkFolder holds the folder to the bound in docs/durability.md. No snapshot is being written.
func (p *promise) checkFolder() {
	p.t.Helper()
	b, s := p.opts.MaxHistoryBytes, p.largestSnapshot
	// The bound leaves out the writes between two rounds of trimming.
	allowance := int64(6*promiseValueSize + datadir.StateSize)
	if got, bound := p.folderBytes(), b+4*s+max(b/2, s)+allowance; got > bound {
		p.t.Fatalf("the folder has %d bytes, and its bound is %d with snapshots of %d", got, bound, s)
	}
}

func TestAWriteStaysUndoableAsPromised(t *testing.T) {
	const budget = 48 << 10
	for _, keys := range []int{3, 20, 100} { // far below the budget, half of it, and over twice it
		t.Run(fmt.Sprint("keys=", keys), func(t *testing.T) {
			eachSeed(t, func(t *testing.T, rng *rand.Rand) {
				opts := storage.Options{
					MaxHistoryBytes:  budget,
					Retention:        []time.Duration{0, time.Hour}[rng.IntN(2)],
					SnapshotInterval: []time.Duration{0, 5 * time.Minute}[rng.IntN(2)],
					Format:           []int{1, 2, 2}[rng.IntN(3)], // 1 is not compressed
					SegmentSize:      []int64{8 << 10, 0}[rng.IntN(2)],
				}
				p := &promise{rig: newRig(t, opts), rng: rng, keys: keys, data: map[string]string{}, segments: map[int64]int64{}}
				p.chooseText()
				p.fill()
				for range 150 {
					p.step()
					p.checkFolder()
					if point, ok := p.oldest(); ok {
						key := fmt.Sprint("k", rng.IntN(keys))
						p.expectAt(key, point.time, point.data[key])
					}
				}
				p.setKey(0)
				point, _ := p.oldest()
				_, err := p.rewind(history.Rewind{Time: point.time})
				p.must(err)
				for i := range keys {
					p.expect(fmt.Sprint("k", i), point.data[fmt.Sprint("k", i)])
				}
				p.stop()
				p.check()
			})
		})
	}
}
