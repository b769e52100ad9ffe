package putback

import (
	"cmp"
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/cmd/yore/internal/transfer"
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
func (l *Link) Rewind(ctx context.Context, past *client.Client, r Rewind, tally *Tally) error {
	w := rewinder{Link: l, Rewind: r, tally: tally, limit: 1}
	for k, err := range past.Diff(ctx, r.At, r.Now, r.DiffOptions) {
		if err != nil {
			return err
		}
		if len(w.batch) >= w.limit || k.DB != w.db {
			if err := w.flush(ctx); err != nil {
				return err
			}
		}
		w.db, w.batch = k.DB, append(w.batch, difference{key: k.Key, change: k.Change})
	}
	return w.flush(ctx)
}

type rewinder struct {
	*Link
	Rewind
	tally *Tally

	db    int
	batch []difference
	limit int // of the batch
}

// A difference is a key that DIFF has listed.
type difference struct {
	key, change          string
	then, now, onPrimary reading // each only where it is needed
}

// A queuedWrite is a key's state, and the commands in a pipeline that write it.
type queuedWrite struct {
	kv.Entry
	commands []*redis.Cmd
}

func (w *rewinder) flush(ctx context.Context) error {
	batch := w.batch
	if w.batch = w.batch[:0]; len(batch) == 0 {
		return nil
	}
	defer w.tally.progress()
	if err := w.read(ctx, batch); err != nil {
		return err
	}
	pipe := w.primary.Client(w.db).Pipeline()
	var writes []queuedWrite
	for i := range batch {
		e, differs, err := w.wanted(&batch[i])
		if err != nil {
			if err := w.tally.failed(w.yore, w.db, e.Key, err); err != nil {
				return err
			}
		} else if differs {
			s, err := w.dialect.scriptFor(&e)
			if err = cmp.Or(w.checkFollowed(&batch[i]), err); err != nil {
				w.tally.skip(w.db, e.Key, err)
			} else {
				writes = append(writes, queuedWrite{e, w.queue(ctx, pipe, s)})
			}
		}
	}
	if err := run(ctx, w.primary, pipe); err != nil {
		return err
	}
	return w.count(writes)
}

// read fetches a batch, and sizes the next one by it.
func (w *rewinder) read(ctx context.Context, batch []difference) error {
	yore, primary := w.yore.Client(w.db).Pipeline(), w.primary.Client(w.db).Pipeline()
	for i := range batch {
		d := &batch[i]
		if d.change != "added" {
			d.then = readPast(ctx, yore, d.key, w.At)
		}
		if d.change == "changed" || !w.Gaps.listsAll() {
			d.now = readPast(ctx, yore, d.key, w.Now)
		}
		if !w.Gaps.listsAll() {
			d.onPrimary = w.dialect.read(ctx, primary, d.key)
		}
	}
	err := cmp.Or(run(ctx, w.yore, yore), run(ctx, w.primary, primary))
	size := 0
	for i := range batch {
		size += batch[i].then.size() + batch[i].now.size() + batch[i].onPrimary.size()
	}
	w.limit = transfer.NextBatch(len(batch), size)
	return err
}

// checkFollowed returns the reason to skip a key that Yore may not follow. If there are too many of
// those for INFO to list, a key must be on the primary as it is in Yore.
func (w *rewinder) checkFollowed(d *difference) error {
	switch {
	case w.Gaps.lists(w.db, d.key):
		return errNotFollowed
	case w.Gaps.listsAll():
		return nil
	}
	expected, errExpected := d.now.entry()
	found, errFound := d.onPrimary.entry()
	err := cmp.Or(errExpected, errFound)
	if err == nil && !w.dialect.agree(found, expected, time.Now()) {
		return errUnlike
	}
	return err
}

// wanted returns the state that a key is to have. The key may have it already, in spite of DIFF:
// what has expired since does not come back.
func (w *rewinder) wanted(d *difference) (e kv.Entry, differs bool, err error) {
	absent := kv.Entry{Key: []byte(d.key)}
	if d.change == "added" {
		return absent, true, nil
	}
	if e, err = d.then.entry(); err != nil || !e.Exists() { // it may have been forgotten just now
		return absent, false, err
	}
	switch exists := kv.DropOverdue(&e, w.Now.UnixNano()); {
	case d.change == "changed" && exists:
		now, err := d.now.entry()
		return e, e.Kind != now.Kind || e.Deadline != now.Deadline || !kinds.Equal(e.Kind, e.Value, now.Value), err
	case d.change == "changed":
		return absent, true, nil
	case !exists:
		w.tally.Expired++
		return absent, false, nil
	}
	return e, true, nil
}

// queue keeps clients from seeing half of a key, unless it is too large for a transaction.
func (w *rewinder) queue(ctx context.Context, pipe redis.Pipeliner, s script) []*redis.Cmd {
	if w.DryRun {
		return nil
	}
	if len(s.commands) > 1 && s.size <= w.dialect.maxTransaction {
		return queueTransaction(ctx, pipe, s.commands)
	}
	return queue(ctx, pipe, s.commands)
}

func queue(ctx context.Context, pipe redis.Pipeliner, commands [][]any) []*redis.Cmd {
	queued := make([]*redis.Cmd, len(commands))
	for i, args := range commands {
		queued[i] = pipe.Do(ctx, args...)
	}
	return queued
}

// queueTransaction returns the replies to MULTI, to each command, and to EXEC.
func queueTransaction(ctx context.Context, pipe redis.Pipeliner, commands [][]any) []*redis.Cmd {
	queued := []*redis.Cmd{pipe.Do(ctx, "MULTI")}
	queued = append(queued, queue(ctx, pipe, commands)...)
	return append(queued, pipe.Do(ctx, "EXEC"))
}

// count counts every write of a batch, and returns the first error that ends the rewind.
func (w *rewinder) count(writes []queuedWrite) (first error) {
	for i := range writes {
		if err := firstError(writes[i].commands); err == nil {
			w.tally.wrote(w.db, &writes[i].Entry)
		} else if first == nil {
			first = w.tally.failed(w.primary, w.db, writes[i].Key, err)
		}
	}
	return first
}
