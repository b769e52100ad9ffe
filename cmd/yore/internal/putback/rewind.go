package putback

import (
	"cmp"
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/kinds"
)

// A Rewind asks for the primary's keys to be made as they were.
type Rewind struct {
	client.DiffOptions           // which keys
	At                 time.Time // the time to go back to
	Now                time.Time // a time after CatchUp. Keys that first change later stay as they are
	DryRun             bool
}

// Rewind writes the keys that differ, a batch at a time. past is a client of the link's Yore.
func (l *Link) Rewind(ctx context.Context, past *client.Client, r Rewind, outcome *Outcome) error {
	r.WithDumps = true
	w := rewinder{Link: l, Rewind: r, outcome: outcome}
	for k, err := range past.Diff(ctx, r.At, r.Now, r.DiffOptions) {
		if err != nil {
			return err
		}
		if len(w.batch) == batchKeys || w.size >= batchSize || k.DB != w.db {
			if err := w.flush(ctx); err != nil {
				return err
			}
		}
		w.db = k.DB
		if err := w.add(&k); err != nil {
			return err
		}
	}
	return w.flush(ctx)
}

type rewinder struct {
	*Link
	Rewind
	outcome *Outcome

	db    int
	batch []*write
	size  int // of the batch
}

// add adds a key to the batch, unless it is as it should be in spite of DIFF: what has expired since
// does not come back.
func (w *rewinder) add(k *client.KeyDiff) error {
	then, errThen := decodeState(k.Key, k.Before, deadlineOf(k.ExpiresBefore))
	now, errNow := decodeState(k.Key, k.After, deadlineOf(k.ExpiresAfter))
	if err := cmp.Or(errThen, errNow); err != nil {
		return w.outcome.failed(w.yore, w.db, then.Key, err)
	}
	if !kv.DropOverdue(&then, w.Now.UnixNano()) {
		then = kv.Entry{Key: then.Key}
	}
	switch {
	case !then.Exists() && !now.Exists():
		w.outcome.Expired++
	case then.Kind != now.Kind || then.Deadline != now.Deadline || !kinds.Equal(then.Kind, then.Value, now.Value):
		if wr, err := w.newWrite(w.db, then, now); err != nil {
			w.outcome.skip(w.db, then.Key, err)
		} else {
			w.batch, w.size = append(w.batch, wr), w.size+wr.size+len(now.Value)
		}
	}
	return nil
}

func deadlineOf(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

// flush counts every write of the batch, and returns the first error that ends the rewind.
func (w *rewinder) flush(ctx context.Context) (err error) {
	batch := w.batch
	w.batch, w.size = nil, 0
	defer w.outcome.progress()
	pipe := w.primary.Client(w.db).Pipeline()
	// If too many keys are not followed for INFO to list them, any key may be one.
	if !w.Gaps.listsAll() {
		if batch, err = w.keepExpected(ctx, pipe, w.db, batch, w.outcome, errUnlike); err != nil {
			return err
		}
	}
	queued := make([][]*redis.Cmd, len(batch))
	for i, wr := range batch {
		queued[i] = w.queue(ctx, pipe, &wr.script)
	}
	if err := run(ctx, w.primary, pipe); err != nil {
		return err
	}
	for i, wr := range batch {
		if refusal := firstError(queued[i]); refusal == nil {
			w.outcome.wrote(w.db, &wr.wanted)
		} else if err == nil {
			err = w.outcome.failed(w.primary, w.db, wr.wanted.Key, refusal)
		}
	}
	return err
}

// queue keeps clients from seeing half of a key, unless it is too large for a transaction.
func (w *rewinder) queue(ctx context.Context, pipe redis.Pipeliner, s *script) []*redis.Cmd {
	switch {
	case w.DryRun:
		return nil
	case len(s.commands) > 1 && s.size <= w.dialect.maxTransaction:
		return queueTransaction(ctx, pipe, s.commands)
	}
	return queue(ctx, pipe, s.commands)
}
