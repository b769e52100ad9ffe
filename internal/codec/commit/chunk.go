package commit

import "encoding/binary"

// chunkSize is where a chunk is closed. It bounds what must be read to find
// one effect of a huge commit. An effect is never split, so a chunk with one
// large value is larger.
const chunkSize = 16 << 10

// keepSize is the largest buffer that a Draft holds on to between commits.
const keepSize = 32 << 10

// blockSize is where a Draft starts another buffer, so that a huge commit is not copied
// again and again as it grows.
const blockSize = 1 << 20

// A Draft is a commit being built: one or more chunks, each of which can be
// read alone.
//
//	chunk: len(command) command len(client) client effect...
//
// The zero Draft is empty.
type Draft struct {
	command, client string
	earlier         [][]byte // the chunks that are in earlier buffers
	earlierSize     int
	buf             []byte
	starts          []int // where each chunk begins in buf
	open            bool  // the last chunk may take more effects
	begunWhole      bool  // the last effect was not a piece, so a piece would be the first
}

// Attribute names the command and client behind the effects that follow.
func (d *Draft) Attribute(command, client string) {
	d.command, d.client, d.open = command, client, false
}

// Add copies e into the commit. An effect on a whole database or on two keys gets a chunk
// to itself, so that the offsets of chunks order it against every key's effects. A value's
// first piece shares the chunk of its Put, so that each chunk tells whether pieces follow.
// A note shares the chunk of the effect before it.
func (d *Draft) Add(e *Effect) {
	alone, piece := e.Op == Flush || e.Op == Rename, e.IsPiece()
	firstPiece := piece && d.begunWhole
	if !d.open || alone || !firstPiece && !e.IsNote() && len(d.buf)-d.starts[len(d.starts)-1]+len(e.Value) > chunkSize {
		d.startChunk(len(e.Key) + len(e.Value))
	}
	d.buf, d.open, d.begunWhole = e.appendTo(d.buf), !alone, !piece
}

// AddAutomatic adds an effect that no client asked for, under a command name of its own.
func (d *Draft) AddAutomatic(name string, e *Effect) {
	command, client := d.command, d.client
	d.Attribute(name, "")
	d.Add(e)
	d.Attribute(command, client)
}

// startChunk starts a chunk whose first effect has about size bytes.
func (d *Draft) startChunk(size int) {
	if len(d.buf) > 0 && len(d.buf)+size > blockSize {
		for i := range d.starts {
			d.earlier = append(d.earlier, d.chunkInBuffer(i))
		}
		d.earlierSize += len(d.buf)
		d.buf, d.starts = make([]byte, 0, max(blockSize, size)+2*chunkSize), d.starts[:0]
	}
	d.starts = append(d.starts, len(d.buf))
	d.buf = appendText(appendText(d.buf, d.command), d.client)
}

// Size returns the bytes in all chunks.
func (d *Draft) Size() int { return d.earlierSize + len(d.buf) }

// Len returns the number of chunks.
func (d *Draft) Len() int { return len(d.earlier) + len(d.starts) }

// Outgrown reports whether the draft is so large that Reset will give up its buffers.
func (d *Draft) Outgrown() bool { return len(d.earlier) > 0 }

// Chunk returns the i'th chunk. It is valid until Reset, or for good if the draft is Outgrown.
func (d *Draft) Chunk(i int) []byte {
	if i < len(d.earlier) {
		return d.earlier[i]
	}
	return d.chunkInBuffer(i - len(d.earlier))
}

func (d *Draft) chunkInBuffer(i int) []byte {
	if i+1 < len(d.starts) {
		return d.buf[d.starts[i]:d.starts[i+1]]
	}
	return d.buf[d.starts[i]:]
}

// Reset empties the draft.
func (d *Draft) Reset() {
	if cap(d.buf) > keepSize || d.Outgrown() {
		d.buf, d.starts, d.earlier, d.earlierSize = nil, nil, nil, 0
	}
	d.buf, d.starts, d.open = d.buf[:0], d.starts[:0], false
}

func appendText(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

// A Reader walks the effects of one chunk. All that it returns aliases the
// chunk.
type Reader struct {
	Command, Client []byte
	current, rest   []byte // from the last effect on, and after it
	bad             bool
}

// Reset starts reading chunk. An empty chunk has no effects.
func (r *Reader) Reset(chunk []byte) {
	*r = Reader{rest: chunk}
	if len(chunk) > 0 {
		r.Command = r.text()
		r.Client = r.text()
	}
}

func (r *Reader) text() []byte {
	size, n := binary.Uvarint(r.rest)
	if n <= 0 || size > uint64(len(r.rest)-n) {
		r.rest, r.bad = nil, true
		return nil
	}
	end := n + int(size)
	text := r.rest[n:end:end]
	r.rest = r.rest[end:]
	return text
}

// Next reads the next effect into e. After it returns false, see Err.
func (r *Reader) Next(e *Effect) bool {
	for len(r.rest) > 0 {
		rest, ok := e.Decode(r.rest)
		if r.current, r.rest, r.bad = r.rest, rest, !ok; !ok {
			r.rest = nil
		} else if e.Op != blank {
			return true
		}
	}
	return false
}

// AppendHead starts a chunk with the same command and client.
func (r *Reader) AppendHead(b []byte) []byte {
	return appendText(appendText(b, string(r.Command)), string(r.Client))
}

// AppendEffect adds an effect to a chunk that AppendHead started.
func AppendEffect(b []byte, e *Effect) []byte { return e.appendTo(b) }

// Err returns ErrMalformed if reading stopped before the end of the chunk.
func (r *Reader) Err() error {
	if r.bad {
		return ErrMalformed
	}
	return nil
}

// SplitChunk cuts a chunk after its command and client.
func SplitChunk(chunk []byte) (head, effects []byte) {
	var r Reader
	r.Reset(chunk)
	return chunk[:len(chunk)-len(r.rest)], r.rest
}
