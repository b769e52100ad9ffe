package persistence

import (
	"encoding/binary"
	"fmt"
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

// FuzzRestoreRecord starts a folder that has any bytes as the record of an interrupted restore. The
// restore must give the data of the time that it reports, or fail and leave the folder unable to start.
func FuzzRestoreRecord(f *testing.F) {
	o := newOriginal(f)
	run := o.expectRestored(o.spare(), storage.RestoreRequest{}).Run
	for _, record := range []string{
		"", "{}", "null", `{"at":`, `{"at":-1,"since":-1}`, `{"run":"none"}`,
		fmt.Sprintf(`{"at":%d,"run":%q,"since":%d}`, o.times[50], run, o.times[30]),
		`{"shard":{"cluster":"c","owned":"0-8191","at":1}}`,
	} {
		f.Add([]byte(record))
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		o := &original{rig: &rig{Fake: o.Fake, t: t, opts: o.opts}, times: o.times, values: o.values}
		r := o.spare()
		r.Disk.SetFile("restoring.json", record)
		db, err := Lock(*r.Machine(), "data", r.opts)
		r.must(err)
		report, restored, err := db.RestoreIfEmpty(t.Context(), storage.RestoreRequest{})
		r.must(db.Close())
		switch {
		case restored != (err == nil):
			t.Fatalf("restored is %v, with the error %v", restored, err)
		case restored:
			o.compare(r, report)
		case r.tryOpen() == nil:
			t.Fatalf("the folder starts, though its restore has failed with: %v", err)
		}
	})
}
