package compressed

import (
	"encoding/binary"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// Frames compress poorly as they are: a checksum is noise, and a time differs in its last
// bytes. So a block of frames drops the checksums, which are made again when it is read, and
// stores each field in a column with the same field of the other frames. The block is the
// length of each column as a uvarint, and then the columns in this order.
const (
	// shapes has, for each frame, its kind, then the op, database and kind of value of each of
	// its effects, then endOfFrame.
	shapes = iota
	// writers numbers each frame's command and client, in order of their first use in the block.
	writers
	// names has the command and client of each first use, as they start a chunk.
	names
	times     // each frame's, less the one before
	versions  // each effect's
	creations // each effect's Created: see encodeSparse
	deadlines // each effect's Deadline, likewise
	lengths   // for each effect: the bytes that its key shares with the one before, the rest, and the value
	keys      // the rest of each key
	values
	columnCount
)

// A columnEncoder turns frames into columns. The zero value is ready to use.
type columnEncoder struct {
	columns [columnCount][]byte
	writers map[string]uint64

	// These are the last of each in the block.
	time, created, deadline int64
	key                     []byte
}

// encode fills the columns from whole frames. It does not check that they are sound.
func (c *columnEncoder) encode(frames []byte) {
	*c = columnEncoder{columns: c.columns, writers: make(map[string]uint64)}
	for i := range c.columns {
		c.columns[i] = c.columns[i][:0]
	}
	for f, ok := segment.Cut(&frames); ok; f, ok = segment.Cut(&frames) {
		c.addFrame(f)
	}
}

func (c *columnEncoder) number(column int, v uint64) {
	c.columns[column] = binary.AppendUvarint(c.columns[column], v)
}

func (c *columnEncoder) addFrame(f segment.Frame) {
	c.number(times, zigzag(f.Time-c.time))
	c.time = f.Time
	c.columns[shapes] = append(c.columns[shapes], byte(f.Kind))

	head, effects := commit.SplitChunk(f.Payload)
	c.addWriter(head)
	var e commit.Effect
	for len(effects) > 0 {
		var ok bool
		if effects, ok = e.Decode(effects); !ok {
			break
		}
		c.addEffect(&e)
	}
	c.columns[shapes] = append(c.columns[shapes], endOfFrame)
}

// endOfFrame follows a frame's last effect in the column of shapes. It is no op's number.
const endOfFrame = 0

func (c *columnEncoder) addWriter(head []byte) {
	n, known := c.writers[string(head)]
	if !known {
		n = uint64(len(c.writers))
		c.writers[string(head)] = n
		c.columns[names] = appendText(c.columns[names], head)
	}
	c.number(writers, n)
}

func (c *columnEncoder) addEffect(e *commit.Effect) {
	c.columns[shapes] = append(commit.AppendDB(append(c.columns[shapes], byte(e.Op)), e.DB), e.Kind)
	c.number(versions, e.Version)
	c.number(creations, encodeSparse(e.Created, &c.created))
	c.number(deadlines, encodeSparse(e.Deadline, &c.deadline))

	shared := 0
	for shared < min(len(c.key), len(e.Key)) && c.key[shared] == e.Key[shared] {
		shared++
	}
	if len(e.Key) > 0 || e.Op != commit.Upstream { // a position between two keys does not part them
		c.key = e.Key
	}
	c.number(lengths, uint64(shared))
	c.number(lengths, uint64(len(e.Key)-shared))
	c.number(lengths, uint64(len(e.Value)))
	c.columns[keys] = append(c.columns[keys], e.Key[shared:]...)
	c.columns[values] = append(c.columns[values], e.Value...)
}

// encodeSparse is for a time that is often 0. It gives 0 for that, and otherwise one more than
// the zigzag difference from the last time that was not 0.
func encodeSparse(t int64, last *int64) uint64 {
	if t == 0 {
		return 0
	}
	delta := t - *last
	*last = t
	return zigzag(delta) + 1
}

func decodeSparse(v uint64, last *int64) int64 {
	if v == 0 {
		return 0
	}
	*last += unzigzag(v - 1)
	return *last
}

// A columnDecoder turns columns back into frames. The zero value is ready to use.
type columnDecoder struct {
	columns [columnCount]cursor
	writers [][]byte

	time, created, deadline int64
	key                     []byte
}

// decode appends the frames of a block up to the end of a span, without their checksums. It returns
// where the span's first frame starts, and whether the block was well formed as far as it was read.
func (c *columnDecoder) decode(frames, block []byte, want span) (_ []byte, first int, ok bool) {
	*c = columnDecoder{writers: c.writers[:0], key: c.key[:0]}
	in := cursor{rest: block}
	var sizes [columnCount]uint64
	for i := range sizes {
		sizes[i] = in.uvarint()
	}
	for i, size := range sizes {
		c.columns[i].rest = in.bytes(size)
	}
	for len(c.columns[shapes].rest) > 0 && len(frames) < want.to {
		if len(frames) <= want.from {
			first = len(frames)
		}
		frames = c.appendFrame(frames, want.size)
	}
	for _, column := range c.columns {
		if column.bad || len(frames) == want.size && len(column.rest) > 0 {
			return frames, first, false
		}
	}
	return frames, first, !in.bad && len(in.rest) == 0 && len(frames) >= want.to && len(frames) <= want.size
}

func (c *columnDecoder) appendFrame(frames []byte, limit int) []byte {
	shape := &c.columns[shapes]
	c.time += c.columns[times].varint()
	start := len(frames)
	frames = segment.Append(frames, segment.Kind(shape.byte()), c.time, c.nextWriter())
	for op := shape.byte(); op != endOfFrame && len(frames) <= limit; op = shape.byte() {
		e := commit.Effect{Op: commit.Op(op), DB: shape.database(), Kind: shape.byte()}
		c.fillEffect(&e)
		frames = commit.AppendEffect(frames, &e)
	}
	segment.SetLength(frames[start:])
	return frames
}

func (c *cursor) database() uint16 {
	db, size := commit.DecodeDB(c.rest)
	if c.rest = c.rest[size:]; size == 0 {
		c.fail()
	}
	return db
}

func (c *columnDecoder) nextWriter() (head []byte) {
	n := c.columns[writers].uvarint()
	if n >= uint64(len(c.writers)) {
		n = uint64(len(c.writers))
		c.writers = append(c.writers, c.columns[names].text())
	}
	return c.writers[n]
}

func (c *columnDecoder) fillEffect(e *commit.Effect) {
	e.Version = c.columns[versions].uvarint()
	e.Created = decodeSparse(c.columns[creations].uvarint(), &c.created)
	e.Deadline = decodeSparse(c.columns[deadlines].uvarint(), &c.deadline)

	length := &c.columns[lengths]
	shared := min(length.uvarint(), uint64(len(c.key)))
	if rest := c.columns[keys].bytes(length.uvarint()); shared > 0 || len(rest) > 0 || e.Op != commit.Upstream {
		c.key = append(c.key[:shared], rest...)
		e.Key = c.key
	}
	e.Value = c.columns[values].bytes(length.uvarint())
}
