package raftdir

import (
	"encoding/binary"
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/codec/format"
)

// A record is one entry. Numbers are little-endian.
//
//	 0  4  checksum of bytes 4 to 48, seeded with the salt and the record's offset
//	 4  4  checksum of the data and the extensions
//	 8  8  offset of the first record of its batch
//	16  8  index
//	24  8  term
//	32  8  when the leader appended it, in Unix nanoseconds, or 0
//	40  4  length of the data
//	44  4  length of the extensions
//	48  1  type
//	49     data, then extensions
//
// The seed keeps a user's value from ever passing for a record.
type record []byte

const (
	recordHead = 49
	maxEntry   = 1 << 30
)

var le = binary.LittleEndian

func seed(salt uint32, offset int64) uint32 { return salt ^ uint32(offset) }

// appendRecord adds to b, a batch that will be written at the offset batch.
func appendRecord(b []byte, e *raft.Log, salt uint32, batch int64) []byte {
	var appended int64
	if !e.AppendedAt.IsZero() {
		appended = e.AppendedAt.UnixNano()
	}
	start := len(b)
	b = le.AppendUint32(b, 0)
	b = le.AppendUint32(b, format.Sum(format.Sum(0, e.Data), e.Extensions))
	b = le.AppendUint64(b, uint64(batch))
	b = le.AppendUint64(b, e.Index)
	b = le.AppendUint64(b, e.Term)
	b = le.AppendUint64(b, uint64(appended))
	b = le.AppendUint32(b, uint32(len(e.Data)))
	b = le.AppendUint32(b, uint32(len(e.Extensions)))
	b = append(b, byte(e.Type))
	le.PutUint32(b[start:], format.Sum(seed(salt, batch+int64(start)), b[start+4:]))
	return append(append(b, e.Data...), e.Extensions...)
}

func (r record) batch() int64  { return int64(le.Uint64(r[8:])) }
func (r record) index() uint64 { return le.Uint64(r[16:]) }
func (r record) size() int64 {
	return recordHead + int64(le.Uint32(r[40:])) + int64(le.Uint32(r[44:]))
}

func (r record) headerValid(salt uint32, offset int64) bool {
	return len(r) >= recordHead && le.Uint32(r) == format.Sum(seed(salt, offset), r[4:recordHead])
}

// check returns a fault unless r begins with the whole entry of that index.
func (r record) check(salt uint32, offset int64, index uint64) error {
	var reason string
	switch {
	case len(r) < recordHead:
		reason = "the file ends early"
	case !r.headerValid(salt, offset):
		reason = "an entry's header does not match its checksum"
	case r.index() != index:
		reason = "an entry is out of order"
	case r.size() > int64(len(r)):
		reason = "the file ends inside an entry"
	case le.Uint32(r[4:]) != format.Sum(0, r[recordHead:r.size()]):
		reason = "an entry does not match its checksum"
	default:
		return nil
	}
	return &format.Fault{Offset: offset, Reason: reason}
}

// entry decodes a checked record, and shares its bytes.
func (r record) entry() raft.Log {
	e := raft.Log{Index: r.index(), Term: le.Uint64(r[24:]), Type: raft.LogType(r[48])}
	if appended := int64(le.Uint64(r[32:])); appended != 0 {
		e.AppendedAt = time.Unix(0, appended)
	}
	split := recordHead + int64(le.Uint32(r[40:]))
	if split > recordHead {
		e.Data = r[recordHead:split:split]
	}
	if split < r.size() {
		e.Extensions = r[split:r.size()]
	}
	return e
}
