package datadir

import (
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A SegmentIndex is a segment's index in memory. A copy of the struct stays valid while the
// original grows.
type SegmentIndex struct {
	postings  index.Recent
	flushed   DBSet
	written   DBSet
	changedAt [commit.BaseDatabases]int64 // the time of each class's last write or flush
	deadlines [8]Match                    // some of the latest postings of deadlines

	frames  int             // how many have been added
	summary *runningSummary // nil if the segment must be read to make one
}

// NewSegmentIndex returns the index for a new segment, with room for so many entries.
func (d *Dir) NewSegmentIndex(capacity int) *SegmentIndex {
	return &SegmentIndex{postings: make([]uint64, 0, capacity), summary: d.newRunningSummary()}
}

// Len returns the number of entries.
func (x *SegmentIndex) Len() int { return len(x.postings) }

// Add indexes a frame, and reports whether it holds a Forget.
func (x *SegmentIndex) Add(salt uint64, frame *segment.Frame) (forgets bool) {
	x.frames++
	summarizer := x.summary.beginFrame(frame)
	var chunk commit.Reader
	var e commit.Effect
	for chunk.Reset(frame.Payload); chunk.Next(&e); {
		if summarizer != nil {
			summarizer.AddEffect(&chunk, &e)
		}
		forgets = forgets || e.Op == commit.Forget
		if db, source, named := e.Source(); named {
			x.postings = append(x.postings, index.HashOf(salt, marked(sourceMark, uint16(db)), source).Posting(frame.Offset))
		}
		if e.Op.Keyed() {
			db := marked(keyMark, e.DB)
			x.changedAt[classOf(e.DB)] = frame.Time
			x.written |= 1 << classOf(e.DB)
			if e.Op == commit.RenamedValue {
				db += renamedValueMark
			}
			x.postings = append(x.postings, index.HashOf(salt, db, e.Key).Posting(frame.Offset))
			if e.Deadline != 0 && !e.Op.Removes() {
				x.addDeadline(salt, &e, e.Deadline>>deadlineShift, frame.Offset)
			}
			if kv.Kind(e.Kind) == kv.Hash && kv.FieldSpanAfter(&e).Timed() {
				x.addDeadline(salt, &e, fieldsBucket, frame.Offset)
			}
			continue
		}
		if e.MarksKey() { // so that FORGET finds its name
			x.postings = append(x.postings, index.HashOf(salt, marked(keyMark, e.DB), e.Key).Posting(frame.Offset))
		}
		if e.Op != commit.Flush {
			continue
		}
		for db := range uint16(commit.BaseDatabases) {
			if e.DB == commit.AllDatabases || classOf(e.DB) == db {
				x.postings = append(x.postings, index.HashOf(salt, marked(flushMark, db), nil).Posting(frame.Offset))
				x.flushed |= 1 << db
				x.changedAt[db] = frame.Time
			}
		}
	}
	return forgets
}

// Publish shows readers the new size of the segment being written, and its index unless x is nil.
func (f *File) Publish(size int64, x *SegmentIndex) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.size.Store(size)
	if x != nil {
		if f.recent == nil {
			f.recent = new(SegmentIndex)
		}
		*f.recent = *x
	}
}
