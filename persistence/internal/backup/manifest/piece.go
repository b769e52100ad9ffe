package manifest

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A piece is a header, and then bytes of one segment. Numbers are little-endian.
//
//	0      8    32      40     41      44       92      100   108   112      116
//	magic  run  number  flags  format  segment  offset  last  size  log crc  header crc
//
// segment is the segment's own header. A closing piece has zeros from format to log crc.
const (
	PieceHeaderSize = 120

	pieceMagic = "YORETAIL"

	closingFlag = 1
	partialFlag = 2
)

var le = binary.LittleEndian

// A Piece describes one object of a run's tail.
type Piece struct {
	Run    string
	Number int64
	// Closing says that the run has ended, and that nothing below is set.
	Closing bool

	Format  int // the folder's storage format
	Segment segment.Header
	// Offset is where in the segment the bytes belong. A segment's first piece has 0, and holds its header.
	Offset int64
	// Partial says that the piece may end inside a commit. Its bytes count only once a piece
	// that is not Partial has continued them.
	Partial bool
	// Last is the time of the segment's last commit up to the end of the piece, or the segment's start.
	// It is not used if the piece is Partial.
	Last int64

	// Size and CRC are those of the bytes. Seal sets them.
	Size int64
	CRC  uint32
}

// Name returns the name of the piece's object.
func (p *Piece) Name() string { return PieceName(p.Run, p.Number) }

// Part returns the piece's bytes as a part of its segment.
func (p *Piece) Part() Part {
	return Part{Object: p.Name(), Offset: PieceHeaderSize, Size: p.Size, CRC: p.CRC}
}

// Seal writes the header into the first PieceHeaderSize bytes of object. The rest is the log.
func (p *Piece) Seal(object []byte) {
	log := object[PieceHeaderSize:]
	p.Size, p.CRC = int64(len(log)), format.Sum(0, log)
	copy(object, p.header())
}

func (p *Piece) header() []byte {
	b := make([]byte, PieceHeaderSize)
	copy(b, pieceMagic)
	copy(b[8:32], p.Run)
	le.PutUint64(b[32:], uint64(p.Number))
	if p.Closing {
		b[40] = closingFlag
	} else {
		if p.Partial {
			b[40] = partialFlag
		}
		le.PutUint16(b[41:], uint16(p.Format))
		copy(b[44:], p.Segment.Bytes())
		le.PutUint64(b[92:], uint64(p.Offset))
		le.PutUint64(b[100:], uint64(p.Last))
		le.PutUint32(b[108:], uint32(p.Size))
		le.PutUint32(b[112:], p.CRC)
	}
	le.PutUint32(b[116:], format.Sum(0, b[:116]))
	return b
}

// decodePiece reads the header of the piece with that name. Its error says what is damaged.
func decodePiece(name string, b []byte) (p Piece, err error) {
	if len(b) < PieceHeaderSize || le.Uint32(b[116:]) != format.Sum(0, b[:116]) {
		return Piece{}, errors.New("its header fails its checksum")
	}
	p = Piece{Run: string(b[8:32]), Number: int64(le.Uint64(b[32:])), Closing: b[40] == closingFlag}
	if !p.Closing {
		p.Partial, p.Format = b[40] == partialFlag, int(le.Uint16(b[41:]))
		p.Offset, p.Last = int64(le.Uint64(b[92:])), int64(le.Uint64(b[100:]))
		p.Size, p.CRC = int64(le.Uint32(b[108:])), le.Uint32(b[112:])
		p.Segment, err = segment.ReadHeader(bytes.NewReader(b[44:92]))
	}
	if err != nil || p.check() != nil || p.Name() != name || !bytes.Equal(p.header(), b[:PieceHeaderSize]) {
		return Piece{}, errors.New("its header is not that of this piece")
	}
	return p, nil
}

func (p *Piece) check() error {
	switch {
	case !isID(p.Run) || p.Number < 0 || p.Number > maxNumber:
		return errors.New("a piece has a malformed run or number")
	case p.Closing:
		return nil
	case p.Segment.Start < 0 || p.Offset < 0 || p.Offset > maxFileSize-MaxPart:
		return errors.New("a piece has an impossible time or offset")
	}
	return p.Part().check()
}
