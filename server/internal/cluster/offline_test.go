package cluster

import (
	"encoding/json"
	"log/slog"
	"slices"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/vfs"
)

// idleData is a data folder that is given no commit.
type idleData struct {
	replica.Log
	replica.Migrator
	end int64
}

func (d idleData) End() int64                     { return d.end }
func (idleData) Format() int                      { return format.Latest }
func (idleData) RaiseFormat(int) error            { return nil }
func (idleData) RangeStates() *commit.RangeStates { return new(commit.RangeStates) }
func (idleData) DropPending() error               { return nil }

// A restore from the backup goes by these dates to tell which shard had a slot at some time.
func TestRecoveryKeepsTheDatesOfMoves(t *testing.T) {
	n := New(Config{FS: vfs.OS{}, Dir: t.TempDir(), Log: slog.New(slog.DiscardHandler)})
	must(t, n.loadState())
	stopped := &Stopped{n}
	defer func() { must(t, stopped.Close()) }()

	half := slot.Span(0, slot.Ranges/2)
	dates := slot.History{{After: 0, Owned: slot.Every()}, {After: 50, Owned: half}}
	sink, err := n.dir.Snapshots().Create(1, 7, 1, alone(n.Self.ID, "peer"), 1, nil)
	must(t, err)
	must(t, json.NewEncoder(sink).Encode(shardMeta{Time: 100, Map: new(topology.Map), Owned: half, Slots: dates}))
	must(t, sink.Close())
	must(t, n.dir.StoreLog(&raft.Log{Index: 8, Term: 1, Data: encodeEntry(metaChangeEntry, 1, []byte(`{"end_move":1}`))}))

	data := idleData{end: 100}
	meta, err := stopped.replay("recover", StoppedData{replica.Link{Log: data, Migrator: data}, func() error { return nil }})
	must(t, err)
	if meta.LastMove != 1 || !slices.Equal(meta.Slots, dates) {
		t.Errorf("after move %d, the shard has had the slots %v, want %v", meta.LastMove, meta.Slots, dates)
	}
}
