package persistence

import (
	"context"
	"errors"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// exportMemory is how much of the data ReadFolder holds at once.
const exportMemory = 256 << 20

// ReadFolder passes to visit every key that a data folder had at time t, in no order.
// The rules for t are GetAt's; exclude is as in Options. The folder must not be in
// use, and is not changed. An entry's bytes are valid only during the call.
//
// Data over 256 MB is read in several passes, up to 64.
func ReadFolder(ctx context.Context, dir string, t int64, exclude []string, visit func(*kv.Entry) error) error {
	return readFolder(ctx, machine.Real(), dir, t, exclude, exportMemory, visit)
}

func readFolder(ctx context.Context, m *machine.Machine, dir string, t int64, exclude []string, memory int64, visit func(*kv.Entry) error) error {
	_, err := inspect(m, dir, func(in *inspection) error {
		if len(in.snapshots) == 0 {
			return in.missingSnapshot(in.inventory)
		}
		v, err := in.view(in.state)
		if err != nil {
			return err
		}
		s, err := in.verify(v, in.holes, 0)
		if err != nil {
			return err
		}
		places, _, err := v.newest().places()
		if err != nil {
			return err
		}
		end, hidden := max(s.end, v.newest().time), veil{exclude, new(forgetting)}
		err = errors.Join(hidden.forgetting.recall(v), v.effects(ctx, &history.Cursor{Time: v.newest().time}, end, func(t int64, e *commit.Effect) error {
			hidden.forgetting.note(t, e)
			places = places.After(t, e)
			return nil
		}))
		if err == nil {
			err = in.inheritAll(v, places)
		}
		if err == nil {
			t, err = v.clamp(t)
		}
		for from, more := uint64(0), true; more && err == nil; more = from != 0 {
			p := playback{into: keyspace.NewReplay(), keep: hidden.shows}
			p.into.KeepFrom(from, memory)
			if err = p.revisit(ctx, v, min(t, end)); err == nil {
				err = p.into.Each(func(e *kv.Entry) error {
					if e.ExpiredAt(t) {
						return nil
					}
					return visit(e)
				})
			}
			from = p.into.Rest()
			p.into.Close()
		}
		return err
	})
	return err
}
