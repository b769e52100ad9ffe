package adopt

import (
	"context"
	"errors"
	"log/slog"

	"github.com/yoredb/yore/internal/codec/aof"
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/server/internal/command/all"
	"github.com/yoredb/yore/server/internal/engine"
)

// A replay is an aof.Visitor that fills a store of its own. The store has no files, no clients and
// no background work, so nothing in it expires or is evicted.
type replay struct {
	ctx     context.Context
	db      *persistence.DB
	applier *engine.Applier
	skip    func(reason error) error
	unwatch func() bool // stops waiting for ctx to end
}

// newReplay returns a replay that takes what the folder's server can hold. The caller must close it.
func newReplay(ctx context.Context, f Folder) (*replay, error) {
	own := settings.Defaults()
	own.Databases, own.Renames = f.Settings.Databases, f.Settings.Renames
	commands := all.Table()
	access, err := engine.LoadAccess(commands, &own, f.Log)
	if err != nil {
		return nil, err
	}
	m := machine.Machine{FS: vfs.NewMem(), Clock: f.Clock, Manual: true}
	db, err := persistence.Open(m, "memory", storage.Options{NoLog: true, Format: f.Settings.StorageFormat})
	if err != nil {
		return nil, err
	}
	e := engine.New(engine.Config{Commands: commands, DB: db, Settings: own, Access: access, Log: f.Log})
	return &replay{ctx: ctx, db: db, applier: e.OpenApplier("file"), unwatch: context.AfterFunc(ctx, e.StopScripts)}, nil
}

func (r *replay) close() {
	r.unwatch()
	r.applier.Close()
	_ = r.db.CloseWithoutSnapshot() // it has nothing to keep
}

func (r *replay) Aux(_, _ string) error   { return nil }
func (r *replay) Skip(reason error) error { return r.skip(reason) }
func (r *replay) EndFile()                { r.applier.Reset() }

func (r *replay) Entry(e *kv.Entry) error {
	if err := r.ctx.Err(); err != nil {
		return err
	}
	return r.applier.Put(e)
}

func (r *replay) Library(source string) error {
	return r.Command([][]byte{[]byte("function"), []byte("load"), []byte(source)})
}

func (r *replay) Command(argv [][]byte) error {
	if err := r.ctx.Err(); err != nil {
		return err
	}
	return r.applier.Apply(argv)
}

// Replay passes to v the keys and libraries that append-only files amount to, all of which it first
// builds in memory. With aof.ErrCutShort, v has had them all the same.
func Replay(ctx context.Context, values settings.Values, source aof.Source, v rdb.Visitor) error {
	r, err := newReplay(ctx, Folder{Settings: &values, Clock: clock.System(), Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	defer r.close()
	r.skip = v.Skip
	outcome := source(r)
	if outcome != nil && !errors.Is(outcome, aof.ErrCutShort) {
		return outcome
	}
	if err := r.passTo(v); err != nil {
		return err
	}
	return outcome
}

func (r *replay) passTo(v rdb.Visitor) error {
	reader, err := r.db.Store().OpenSnapshot(func(t int64) (int64, error) { return t, nil })
	if err != nil {
		return err
	}
	defer reader.Close()
	for _, source := range reader.Libraries {
		if err := v.Library(source); err != nil {
			return err
		}
	}
	return reader.Each(func(e *kv.Entry) error {
		if err := e.Fetch(); err != nil {
			return err
		}
		return v.Entry(e)
	})
}
