package restore

import (
	"fmt"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// shardRun returns a run with a snapshot at the time 1, and log up to end.
func shardRun(id int, end int64, slots ...slot.Period) *manifest.Run {
	r := &manifest.Run{ID: fmt.Sprint("run", id), Shard: manifest.Shard{Cluster: "c", ID: id}, Kind: manifest.First, Start: 1, Since: 1, Slots: slots}
	r.Put(&manifest.File{Name: "snapshot-0000000000000000001.jsonl"})
	r.Put(&manifest.File{Name: datadir.SegmentName(1), Last: end})
	return r
}

func TestPlanCluster(t *testing.T) {
	all, low, high, none := slot.Every(), slot.Span(0, 64), slot.Span(64, 128), slot.Set{}
	from := func(after int64, owned slot.Set) slot.Period { return slot.Period{After: after, Owned: owned} }
	paused := slot.Period{After: 100, Owned: all, MovingTo: 2}
	source := func(end int64, then ...slot.Period) *manifest.Run {
		return shardRun(1, end, append(slot.History{from(0, all), paused}, then...)...)
	}
	target := shardRun(2, 200, from(0, none), from(110, high))
	moved := []*manifest.Run{source(200, from(120, low)), target}
	blanked := source(200, from(120, low))
	blanked.Blanked = []manifest.Interval{{From: 50, Until: 125}}
	const before, after = "1:0-16383", "1:0-8191 2:8192-16383"

	for _, c := range []struct {
		name string
		runs []*manifest.Run
		req  storage.ClusterRequest
		want string // the time and each shard's slots, or part of the error
	}{
		{"the end", moved, storage.ClusterRequest{}, "200 " + after},
		{"after the end", moved, storage.ClusterRequest{At: 999}, "200 " + after},
		{"before a move", moved, storage.ClusterRequest{At: 100}, "100 " + before},
		{"in the pause", moved, storage.ClusterRequest{At: 110}, "110 " + before},
		{"while both own the slots", moved, storage.ClusterRequest{At: 111}, "111 " + after},
		{"the source lags", []*manifest.Run{shardRun(1, 90, from(0, all)), target}, storage.ClusterRequest{}, "90 " + before},
		{"the target lags", []*manifest.Run{moved[0], shardRun(2, 105, from(0, none))}, storage.ClusterRequest{}, "105 " + before},
		{"the target has no backup", moved[:1], storage.ClusterRequest{}, "100 " + before},
		{"a retired shard holds nothing back", []*manifest.Run{shardRun(1, 90, from(0, all)), shardRun(2, 200, from(0, none), from(110, all))},
			storage.ClusterRequest{}, "200 2:0-16383"},
		{"the source's clock is behind", []*manifest.Run{source(200, from(104, low)), target},
			storage.ClusterRequest{At: 108}, "earlier time that can is 1970-01-01T00:00:00.000000104Z"},
		{"blanked", []*manifest.Run{blanked, target}, storage.ClusterRequest{At: 80}, "shard 1 erased slots"},
		{"before the blanks", []*manifest.Run{blanked, target}, storage.ClusterRequest{At: 50}, "50 " + before},
		{"after the blanks", []*manifest.Run{blanked, target}, storage.ClusterRequest{}, "200 " + after},
		{"a shard is missing", []*manifest.Run{shardRun(1, 200, from(0, low))}, storage.ClusterRequest{}, "no shard's backup has slots 8192-16383"},
		{"a shard is missing, partial", []*manifest.Run{shardRun(1, 200, from(0, low))}, storage.ClusterRequest{Partial: true}, "200 1:0-8191"},
	} {
		plan, err := planCluster(&manifest.Manifest{Cluster: "c", Runs: c.runs}, c.req)
		if err != nil {
			if !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s: got %v, want %s", c.name, err, c.want)
			}
			continue
		}
		got := fmt.Sprint(plan.Time)
		for _, s := range plan.Shards {
			if got += fmt.Sprintf(" %d:%v", s.ID, s.Slots); s.Request.At != plan.Time {
				t.Errorf("%s: shard %d is cut at %d", c.name, s.ID, s.Request.At)
			}
		}
		if got != c.want || (len(plan.Notes) > 0) != (plan.Time != c.req.At && plan.Time != 200 || c.req.At > 200 || c.req.Partial) {
			t.Errorf("%s: got %s with the notes %q, want %s", c.name, got, plan.Notes, c.want)
		}
	}
}
