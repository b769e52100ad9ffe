package persistence

import (
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// expectFormat checks the format that the keyspace and the statistics see.
func (r *rig) expectFormat(want int) {
	r.t.Helper()
	if store, stats := r.db.Store().Format(), r.db.Stats().Format; store != want || stats != want {
		r.t.Fatalf("the store has format %d and the statistics %d; want %d", store, stats, want)
	}
}

func TestTheFormatRisesDurablyAndNeverFalls(t *testing.T) {
	for how, raise := range map[string]func(*rig){
		"at start-up":   func(r *rig) { r.kill(); r.open() },
		"while running": func(r *rig) { r.db.Configure(r.opts) },
	} {
		t.Run(how, func(t *testing.T) {
			r := newRig(t, storage.Options{Format: format.V1, Sync: storage.SyncAlways})
			r.set("k", "v")
			r.stop()
			r.open()
			r.expectFormat(format.V1)

			r.opts.Format = format.V2
			raise(r)
			r.expectFormat(format.V2)

			r.PowerCut()
			r.kill()
			r.opts.Format = format.V1
			r.open()
			r.expectFormat(format.V2)
			r.expect("k", "v")
			if !strings.Contains(r.logs.String(), "storage-format has no effect") {
				t.Errorf("the log does not say that the setting is ignored:\n%s", &r.logs)
			}
		})
	}
}

// An operator whose upgrade meets damage can still go back.
func TestDamageAndRepairLeaveTheFormatAlone(t *testing.T) {
	r := newRig(t, storage.Options{Format: format.V1})
	r.set("k", "first")
	r.set("k", "second")
	r.kill()
	name := r.names(segmentSuffix)[0]
	r.corrupt(name, "first")
	r.opts.Format = format.V2
	r.refuses(name)
	_, err := Repair(*r.Machine(), "data")
	r.must(err)
	if state := string(r.Disk.Files()[datadir.StateName]); !strings.HasPrefix(state, `{"format":1,`) {
		t.Errorf("the state is %s", state)
	}
}
