package persistence

import (
	"encoding/binary"
	"testing"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

// FuzzMigrationStream checks that no migration stream, wherever it is cut in two, harms the shard that receives it.
func FuzzMigrationStream(f *testing.F) {
	from := newRig(f, storage.Options{})
	from.set("{k}old", "in the snapshot")
	from.must(from.db.Snapshot())
	from.set("{k}new", "in the log")
	from.must(from.db.Update(func(tx *keyspace.Tx) error { tx.SetLibrary("name", "code"); return nil }))
	var stream []byte
	for _, piece := range from.pieces() {
		for range 3 { // the move, the stream and the serial number
			_, n := binary.Uvarint(piece)
			piece = piece[n:]
		}
		stream = append(stream, piece...)
	}
	f.Add(stream, uint(0))
	f.Add(stream, uint(len(stream)/2))
	f.Fuzz(func(t *testing.T, stream []byte, cut uint) {
		r := newRig(t, storage.Options{})
		r.set("own", "kept")
		m := r.db.migrator
		cut %= uint(len(stream) + 1)
		if m.Receive(append([]byte{1, 1, 0}, stream[:cut]...)) == nil {
			_ = m.Receive(append([]byte{1, 1, 1}, stream[cut:]...))
		}
		if r.must(m.DropPending()); len(r.importedFiles()) > 0 {
			t.Errorf("left behind: %v", r.importedFiles())
		}
		r.expect("own", "kept")
	})
}
