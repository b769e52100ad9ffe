package summary

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/segment"
)

const (
	// A part ends with the commit that brings it to this many writes, or bytes of log.
	partWrites = 2048
	partBytes  = 512 << 10

	// These bound the memory of a Builder.
	maxGroups     = 8192
	maxLabelBytes = 512 << 10

	// A summary may take one byte for every bytesRatio of its plain segment, within these sizes.
	bytesRatio = 128
	minBytes   = 2 << 10
	maxBytes   = 256 << 10
)

// A Builder makes the summary of a segment from its frames.
type Builder struct {
	summary Summary
	shows   func(*Write) bool

	numbers    map[string]int // of the groups, by their encoded Label
	labelBytes int
	label      []byte // scratch
	lastGroup  int    // of the last write, which the next one usually shares
	write      Write

	// These describe the part that is being filled.
	part       Part
	partStart  int64
	partWrites int64
	writes     []int64 // by group

	size int64 // of the segment so far
}

// NewBuilder returns a Builder that counts only the keys' writes that shows accepts.
func NewBuilder(exclusion uint64, shows func(*Write) bool) *Builder {
	return &Builder{summary: Summary{Detail: Prefixes, Exclusion: exclusion}, shows: shows, numbers: make(map[string]int)}
}

// Add takes the segment's next chunk.
func (b *Builder) Add(frame segment.Frame) error {
	b.BeginChunk(&frame)
	return EachWrite(frame.Time, frame.Payload, &b.write, b.count)
}

// BeginChunk and AddEffect stand in for Add, for a caller that decodes the chunk anyway.
func (b *Builder) BeginChunk(frame *segment.Frame) {
	if frame.Time != b.part.Last && (b.partWrites >= partWrites || b.size-b.partStart >= partBytes) {
		b.endPart()
	}
	if b.part.First == 0 {
		b.part.First, b.partStart = frame.Time, frame.Offset
	}
	b.part.Last, b.part.Offset, b.size = frame.Time, frame.Offset, frame.Next()
	b.write.beginChunk(frame.Time)
}

// AddEffect takes the next effect of the chunk that was begun last.
func (b *Builder) AddEffect(r *commit.Reader, e *commit.Effect) {
	if b.write.take(r, e) {
		b.count(&b.write)
	}
}

func (b *Builder) count(w *Write) {
	s := &b.summary
	if s.Detail == Nothing || w.Cause != Flushed && !b.shows(w) {
		return
	}
	if w.Cause != Flushed && s.Ranges != slot.Every() {
		s.Ranges = s.Ranges.With(slot.RangeOf(w.Key))
	}
	var prefix []byte
	if s.Detail == Prefixes {
		prefix = PrefixOf(w.Key, 0)
	}
	if len(s.Groups) == 0 || !s.Groups[b.lastGroup].labels(w, prefix) {
		b.lastGroup = b.groupOf(w, prefix)
	}
	g := &s.Groups[b.lastGroup]
	g.Writes, g.Last = g.Writes+1, w.Time
	if w.Deleted {
		g.Deletes++
	}
	b.writes[b.lastGroup]++
	b.partWrites++
	for len(s.Groups) > maxGroups || b.labelBytes > maxLabelBytes {
		b.dropDetail()
	}
}

func (l *Label) labels(w *Write, prefix []byte) bool {
	return l.DB == w.DB && l.Cause == w.Cause && l.Prefix == string(prefix) && l.Command == string(w.Command) && l.Client == string(w.Client)
}

// groupOf returns the number of a write's group, which it adds if it is new.
func (b *Builder) groupOf(w *Write, prefix []byte) int {
	b.label = append(commit.AppendDB(b.label[:0], w.DB), byte(w.Cause))
	b.label = append(appendText(appendText(b.label, w.Client), w.Command), prefix...)
	n, known := b.numbers[string(b.label)]
	if !known {
		n = len(b.summary.Groups)
		label := Label{w.DB, w.Cause, string(w.Client), string(w.Command), string(prefix)}
		b.summary.Groups = append(b.summary.Groups, Group{Label: label, First: w.Time})
		b.writes = append(b.writes, 0)
		b.numbers[string(b.label)] = n
		b.labelBytes += len(b.label)
	}
	return n
}

func appendText[T string | []byte](b []byte, text T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

func (b *Builder) endPart() {
	for group, n := range b.writes {
		if n > 0 {
			b.part.Counts = append(b.part.Counts, Count{group, n})
		}
	}
	if b.part.First != 0 && b.summary.Detail != Nothing {
		b.summary.Parts = append(b.summary.Parts, b.part)
	}
	clear(b.writes)
	b.part, b.partWrites = Part{}, 0
}

// dropDetail goes down one level of Detail, by merging the groups that then have the same label.
func (b *Builder) dropDetail() {
	s := &b.summary
	groups, writes := s.Groups, b.writes
	s.Groups, b.writes, b.labelBytes, b.lastGroup = nil, nil, 0, 0
	clear(b.numbers)
	if s.Detail--; s.Detail == Nothing {
		s.Parts = nil
		return
	}
	merged := make([]int, len(groups))
	for i, old := range groups {
		n := b.groupOf(&Write{Time: old.First, DB: old.DB, Cause: old.Cause, Client: []byte(old.Client), Command: []byte(old.Command)}, nil)
		g := &s.Groups[n]
		g.Writes, g.Deletes, g.Last = g.Writes+old.Writes, g.Deletes+old.Deletes, max(g.Last, old.Last)
		b.writes[n] += writes[i]
		merged[i] = n
	}
	for i := range s.Parts {
		counts := s.Parts[i].Counts
		for j := range counts {
			counts[j].Group = merged[counts[j].Group]
		}
		s.Parts[i].Counts = addUp(counts)
	}
}

// addUp sorts counts by group, in place, and leaves one for each group.
func addUp(counts []Count) []Count {
	slices.SortFunc(counts, func(a, b Count) int { return cmp.Compare(a.Group, b.Group) })
	sums := counts[:0]
	for _, c := range counts {
		if last := len(sums) - 1; last >= 0 && sums[last].Group == c.Group {
			sums[last].Writes += c.Writes
		} else {
			sums = append(sums, c)
		}
	}
	return sums
}

// Finish returns the encoded summary, with as much as fits the size that its segment allows.
func (b *Builder) Finish() []byte {
	b.endPart()
	room := int(min(max(b.size/bytesRatio, minBytes), maxBytes))
	for {
		s := b.summary
		encoded := s.encode()
		for len(encoded) > room && len(s.Parts) > 1 {
			s.Parts = joinPairs(s.Parts)
			encoded = s.encode()
		}
		if len(encoded) <= room {
			return encoded
		}
		b.dropDetail()
	}
}

// joinPairs returns half as many parts, each twice as long.
func joinPairs(parts []Part) (joined []Part) {
	for pair := range slices.Chunk(parts, 2) {
		part := pair[len(pair)-1]
		if len(pair) == 2 {
			part.First, part.Counts = pair[0].First, addUp(slices.Concat(pair[0].Counts, part.Counts))
		}
		joined = append(joined, part)
	}
	return joined
}
