package raftdir

import (
	"bytes"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/codec/format"
)

// FuzzRecord checks that a record which passes its check is the encoding of its entry.
// With sealed, the checksums are made right, so that they hide nothing behind them.
func FuzzRecord(f *testing.F) {
	const salt = 7
	whole := appendRecord(nil, &raft.Log{Index: 3, Term: 2, Data: []byte("data"), Extensions: []byte("more")}, salt, headerSize)
	f.Add(whole, false)
	f.Add(whole[:len(whole)-1], true)
	f.Fuzz(func(t *testing.T, data []byte, sealed bool) {
		r := record(bytes.Clone(data))
		if sealed && len(r) >= recordHead {
			le.PutUint32(r[4:], format.Sum(0, r[recordHead:min(r.size(), int64(len(r)))]))
			le.PutUint32(r, format.Sum(seed(salt, headerSize), r[4:recordHead]))
		}
		if r.check(salt, headerSize, 3) != nil {
			(&segment{Salt: salt}).laterBatch(r, headerSize)
			return
		}
		e := r.entry()
		if again := appendRecord(nil, &e, salt, headerSize); !bytes.Equal(again[16:], r[16:r.size()]) {
			t.Errorf("%x was read as %+v, which is written as %x", r, e, again)
		}
	})
}
