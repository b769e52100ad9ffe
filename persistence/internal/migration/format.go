package migration

import (
	"encoding/binary"
)

// A migration stream is a run of records, cut into pieces without regard to where records end.
// Numbers are unsigned varints.
//
//	piece:   move stream serial | some of the stream
//	record:  kind part len(body) | body
//
// The body of each kind of record is its numbers, and then (after "|") any bytes.
const (
	partRecord     = iota + 1 // the two words of the part's slot.Set
	snapshotRecord            // time, max removed version, max lost version, salvaged, whether it is the part's last
	lineRecord                // | a line of that snapshot
	trailerRecord             // (the snapshot has no more lines)
	chunkRecord               // time, the kind of frame | a chunk of a commit
	useRecord                 // database, time of last use, frequency | a key
	libraryRecord             // len(name) | name code
	endRecord                 // the time of the end, max removed version, max lost version
)

const (
	// pieceSize leaves room for a piece's three numbers within 1 MB.
	pieceSize = 1<<20 - 3*binary.MaxVarintLen64
	// maxKeptBuffer is the largest buffer for a chunk that is kept for reuse.
	maxKeptBuffer = 1 << 20
)

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

// A varintReader reads unsigned varints. After a malformed one, bad is set and all are 0.
type varintReader struct {
	rest []byte
	bad  bool
}

func (in *varintReader) next() uint64 {
	n, size := binary.Uvarint(in.rest)
	if size <= 0 {
		in.rest, in.bad = nil, true
		return 0
	}
	in.rest = in.rest[size:]
	return n
}
