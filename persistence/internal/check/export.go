package check

import (
	"context"
	"errors"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/store/keyspace"
)

// ReadFolder passes to visit every key that a data folder had at time t, apart from those that
// match exclude. It holds about memory bytes of data at once, and reads the rest in further passes.
func ReadFolder(ctx context.Context, m machine.Machine, path string, t int64, exclude []string, memory int64, visit func(*kv.Entry) error) error {
	_, err := inspect(m, path, func(in *inspection) error {
		if len(in.inv.Snapshots) == 0 {
			return in.dir.MissingSnapshot(in.inv)
		}
		set, err := in.inv.FileSet(in.state)
		if err != nil {
			return err
		}
		s, err := in.dir.Verify(set, in.holes, 0)
		if err != nil {
			return err
		}
		states, _, err := set.Newest().RangeStates()
		if err != nil {
			return err
		}
		end := max(s.End, set.Newest().Time)
		filter := forget.HistoryFilter{Exclude: exclude, Forgotten: new(forget.Set)}
		err = errors.Join(filter.Forgotten.Recover(set), set.WalkEffects(ctx, &history.Cursor{Time: set.Newest().Time}, end, func(t int64, e *commit.Effect) error {
			filter.Forgotten.Note(t, e)
			states = states.After(t, e)
			return nil
		}))
		if err == nil {
			err = in.addImported(set, states)
		}
		if err == nil {
			t, err = set.ClampTime(t)
		}
		for from, more := uint64(0), true; more && err == nil; more = from != 0 {
			p := datadir.Playback{Into: keyspace.NewReplay(kv.ReplayOptions{}), Keep: filter.Shows}
			p.Into.KeepFrom(from, memory)
			if err = p.PlayPast(ctx, set, min(t, end)); err == nil {
				err = p.Into.Each(func(e *kv.Entry) error {
					if !kv.DropOverdue(e, t) {
						return nil
					}
					return visit(e)
				})
			}
			from = p.Into.NextCursor()
			p.Into.Close()
		}
		return err
	})
	return err
}
