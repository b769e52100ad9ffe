package index

import (
	"bufio"
	"io"
	"slices"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/sched"
)

const (
	// runPostings is how many postings a Builder holds before it spills them.
	runPostings = 1 << 18
	// maxPasses bounds how often spilled postings are read back. Past four
	// million postings, memory grows instead, by a byte for each.
	maxPasses = 16
	// yieldEvery is how many postings are handled between chances for clients to run.
	yieldEvery = 1 << 13
)

// Scratch is a temporary file.
type Scratch interface {
	io.ReaderAt
	io.WriterAt
}

// A Builder sorts postings into an index file with little memory. It spills them
// to a scratch file as they come, then reads that several times, each time
// sorting one range of hashes.
type Builder struct {
	// Spill opens the scratch file when it is first needed.
	Spill func() (Scratch, error)

	summary []byte
	held    []uint64
	scratch Scratch
	spilled int64
	err     error
}

// Add takes a posting. Postings must come in order of offset.
func (b *Builder) Add(posting uint64) {
	b.held = append(b.held, posting)
	if len(b.held) == runPostings {
		b.spill()
	}
}

func (b *Builder) spill() {
	if b.scratch == nil && b.err == nil {
		b.scratch, b.err = b.Spill()
	}
	if b.err == nil {
		w := bufio.NewWriterSize(io.NewOffsetWriter(b.scratch, 8*b.spilled), 64<<10)
		for run := range slices.Chunk(b.held, 1<<10) {
			_, _ = w.Write(appendFixed(w.AvailableBuffer(), run)) // Flush reports it
		}
		b.err = w.Flush()
	}
	b.spilled, b.held = b.spilled+int64(len(b.held)), b.held[:0]
}

// Finish writes the index in the layout of a storage format, and returns its size.
func (b *Builder) Finish(to io.WriterAt, src Source, storageFormat int) (int64, error) {
	w := newWriter(to, storageFormat)
	s := sorter{slice: &w.slice}
	if b.spilled == 0 {
		s.sort(b.held, w.add)
		return w.finish(src, b.summary)
	}
	b.spill()
	passes := uint64(min(b.spilled/runPostings+1, maxPasses))
	for pass := range passes {
		if b.err == nil {
			b.err = b.gather(pass, passes)
		}
		if b.err != nil {
			return 0, b.err
		}
		s.sort(b.held, w.add)
	}
	return w.finish(src, b.summary)
}

// gather reads the spilled postings of one range of hashes into held.
func (b *Builder) gather(pass, passes uint64) error {
	b.held = b.held[:0]
	buf := make([]byte, 64<<10)
	var slice sched.TimeSlice
	for offset := int64(0); offset < 8*b.spilled; offset += int64(len(buf)) {
		slice.Yield()
		data := buf[:min(int64(len(buf)), 8*b.spilled-offset)]
		if err := format.ReadFull(b.scratch, data, offset); err != nil {
			return err
		}
		for ; len(data) > 0; data = data[8:] {
			if p := le.Uint64(data); p>>offsetBits*passes>>(64-offsetBits) == pass {
				b.held = append(b.held, p)
			}
		}
	}
	return nil
}

// Builder returns a Builder that has the postings and takes no more. It stores a summary with them
// unless that is nil. A summary needs storage format 2.
func (r Recent) Builder(summary []byte) *Builder {
	return &Builder{held: slices.Clip(r), summary: summary}
}

type writer struct {
	layout
	to     io.WriterAt
	out    *bufio.Writer // its errors are sticky: finish reports them
	block  []uint64
	stored []byte
	fences []byte
	count  int64
	end    int64 // of the last block
	slice  sched.TimeSlice
}

func newWriter(to io.WriterAt, storageFormat int) *writer {
	w := &writer{layout: deltaLayout, to: to, out: bufio.NewWriterSize(io.NewOffsetWriter(to, headerSize), 64<<10), end: headerSize}
	if storageFormat < format.V2 {
		w.layout = fixedLayout
	}
	return w
}

func (w *writer) add(sorted []uint64) {
	w.count += int64(len(sorted))
	for len(sorted) > 0 {
		n := min(len(sorted), int(w.blockPostings)-len(w.block))
		if w.block, sorted = append(w.block, sorted[:n]...), sorted[n:]; int64(len(w.block)) == w.blockPostings {
			w.endBlock()
			w.slice.Yield()
		}
	}
}

func (w *writer) endBlock() {
	if len(w.block) == 0 {
		return
	}
	if w.layout == fixedLayout {
		w.stored = appendFixed(w.stored[:0], w.block)
	} else {
		w.stored = appendDeltas(w.stored[:0], w.block)
	}
	w.end += int64(len(w.stored))
	w.fences = le.AppendUint64(w.fences, w.block[0])
	w.fences = le.AppendUint32(w.fences, format.Sum(0, w.stored))
	if w.layout == deltaLayout {
		w.fences = le.AppendUint64(w.fences, uint64(w.end))
	}
	_, _ = w.out.Write(w.stored)
	w.block = w.block[:0]
}

func (w *writer) finish(src Source, summary []byte) (int64, error) {
	w.endBlock()
	if summary != nil {
		_, _ = w.out.Write(le.AppendUint32(nil, format.Sum(0, summary)))
		_, _ = w.out.Write(summary)
		w.end += summaryHeader + int64(len(summary))
	}
	_, _ = w.out.Write(w.fences)
	if err := w.out.Flush(); err != nil {
		return 0, err
	}
	_, err := w.to.WriteAt(w.header(src, w.count, w.fences), 0)
	return w.end + int64(len(w.fences)), err
}
