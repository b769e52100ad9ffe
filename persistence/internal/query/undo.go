package query

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/undo"
	"github.com/yoredb/yore/store/keyspace"
)

const (
	// maxUndoMemory bounds what an undo holds. With a memory limit, the bound is twice that
	// limit, but at least minUndoMemory.
	maxUndoMemory = 2 << 30
	minUndoMemory = 64 << 20
	// catchUps is how many times an undo catches up with the log before it blocks writers.
	catchUps = 3
)

// Undo follows every key that a selected write changed from req.From to the present, and then edits
// the keys in the transaction that run provides.
func (q *Reader) Undo(ctx context.Context, database int, req history.Undo, run func(func(*keyspace.Tx) error) error) (done history.Undone, err error) {
	q.reach(req.To)
	err = q.readSpan(ctx, database, since(req.From), rewindRead, func(r readHandle) error {
		for req := req; ; {
			u, err := newUndoer(ctx, r, database, req)
			if err != nil {
				return err
			}
			done, err = u.run(r, run, req.EachWrite)
			if req.Part = u.part.smaller(); !errors.Is(err, kv.ErrPastTooLarge) || req.Part == 0 {
				done.Next = u.part.next(u.memory)
				return err
			}
		}
	})
	if errors.Is(err, kv.ErrPastTooLarge) {
		err = fmt.Errorf("this undo needs more than %d MB of memory, and changed nothing: split it with MATCH, or use REVERT for a very large key", q.undoMemory(&req)>>20)
	}
	return done, err
}

func (q *Reader) undoMemory(req *history.Undo) int64 {
	bound := int64(maxUndoMemory)
	if limit := q.Options().Limits.MaxMemory; limit > 0 {
		bound = max(2*limit, minUndoMemory)
	}
	return min(bound, cmp.Or(req.MaxMemory, bound))
}

// An undoer is one undo.
type undoer struct {
	timelines
	onConflict history.OnConflict
	dryRun     bool
	edits      []*kv.Edit // that commit found
}

func newUndoer(ctx context.Context, r readHandle, database int, req history.Undo) (*undoer, error) {
	from, err := r.Files.ClampTime(req.From)
	if err != nil {
		return nil, err
	}
	// The window must not reach into the future, or the undo's note would cover later writes.
	from = min(from, r.End)
	return &undoer{onConflict: req.OnConflict, dryRun: req.DryRun, timelines: timelines{
		ctx: ctx, reader: r.reader, database: database, filter: r.reader.filter(), maxMemory: r.reader.undoMemory(&req),
		selection: undo.Selection{From: from, To: max(from, min(req.To, r.End)), Selector: req.Selector},
		part:      undoPart{keys: req.Part, maxMemory: min(req.PartMemory, r.reader.undoMemory(&req))},
		byKey:     make(map[string]*undo.Timeline),
	}}, nil
}

func (u *undoer) run(r readHandle, transact func(func(*keyspace.Tx) error) error, visit func(*history.UndoWrite) error) (done history.Undone, err error) {
	if err := u.gather(r); err != nil {
		return done, err
	}
	u.reader = u.reader.local // the rest reads only the folder
	ctx, q := u.ctx, u.reader
	for range catchUps {
		if err := u.prepare(); err != nil {
			return done, err
		}
		if err := q.read(ctx, u.database, narrowRead, u.catchUp); err != nil {
			return done, err
		}
	}
	// The transaction blocks new commits, so this last catch-up is complete.
	u.ctx = context.WithoutCancel(ctx)
	err = transact(func(tx *keyspace.Tx) error {
		if movedAt, _ := tx.Slots().RangeStates().Latest(); movedAt != r.Files.MovedAt {
			return errMovedMeanwhile
		}
		q.Commits.Drain()
		if err := q.read(u.ctx, u.database, narrowRead, u.catchUp); err != nil {
			return err
		}
		done, err = u.commit(tx)
		return err
	})
	if err != nil || visit == nil {
		return done, err
	}
	u.ctx = ctx
	return done, u.eachWrite(visit)
}

// prepare plans every key, so that the transaction has to plan only those that change meanwhile.
func (u *undoer) prepare() error {
	now := u.reader.Clock.Now()
	return u.each(func(_ string, t *undo.Timeline) error {
		// An error waits for the transaction, since the key may turn out to be forgotten.
		return u.change(t, func() { _, _ = t.Plan(&u.selection, u.onConflict == history.Force, now) })
	})
}

func (u *undoer) commit(tx *keyspace.Tx) (history.Undone, error) {
	done := history.Undone{Before: u.reader.Clock.Tick()}
	for _, name := range u.keys {
		key, t := []byte(name), u.byKey[name]
		t.Expire(tx.Now())
		outcome, err := t.Plan(&u.selection, u.onConflict == history.Force, tx.Now())
		if err == nil && outcome.Edit != nil && outcome.Version != tx.Version(key) {
			err = errors.New("it does not end at the present version")
		}
		if err != nil {
			return history.Undone{}, fmt.Errorf("the undo changed nothing, because the history of %.100q cannot be followed: %w", key, err)
		}
		if outcome.Edit != nil {
			outcome.Edit.Key = key
			u.edits = append(u.edits, outcome.Edit)
		}
		if len(outcome.Conflicts) > 0 {
			done.Conflicts++
		}
		for _, c := range outcome.Conflicts[:min(len(outcome.Conflicts), history.MaxConflicts-len(done.FirstConflicts))] {
			c.Key = key
			done.FirstConflicts = append(done.FirstConflicts, c)
		}
	}
	if done.Conflicts > 0 && u.onConflict == history.Abort && !u.dryRun {
		return history.Undone{}, &history.ConflictError{Conflict: done.FirstConflicts[0]}
	}
	done.Keys = int64(len(u.edits))
	return done, tx.ApplyEdits(u.edits, u.dryRun)
}

// eachWrite visits what a dry run would write. It frees each timeline as it goes.
func (u *undoer) eachWrite(visit func(*history.UndoWrite) error) error {
	slice := sched.For(u.ctx)
	for i, e := range u.edits {
		if slice.Yield(); u.ctx.Err() != nil {
			return u.ctx.Err()
		}
		w, err := u.byKey[string(e.Key)].Result()
		if err == nil {
			err = visit(&w)
		}
		if err != nil {
			return err
		}
		u.edits[i], u.byKey[string(e.Key)] = nil, nil
	}
	return nil
}
