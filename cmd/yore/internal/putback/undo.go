package putback

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/cmd/yore/internal/transfer"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/text/timespec"
)

// An UndoPlan is what an undo would write to some of the keys of one database.
type UndoPlan struct {
	Conflicts int64     // keys that have one
	Before    time.Time // the plan holds for the keys as they were at this time
	Next      string    // the cursor of the next plan, or "" after the last

	db     int
	writes []plannedWrite
}

type plannedWrite struct {
	key, marker   string
	before, after plannedState
}

type plannedState struct {
	payload  *string // nil if the key is absent
	deadline int64
}

// PlanUndo asks Yore what an undo of one database would write. The first cursor is "".
func (l *Link) PlanUndo(ctx context.Context, db int, from, to time.Time, o client.UndoOptions, cursor string) (*UndoPlan, error) {
	args := []any{"UNDO", timespec.Format(from.UnixNano()), timespec.Format(to.UnixNano()), "DRYRUN", "WITHDUMPS"}
	for _, option := range [][2]string{{"CLIENT", o.Client}, {"COMMAND", o.Command}, {"MATCH", o.Match}, {"ONCONFLICT", o.OnConflict}, {"CURSOR", cursor}} {
		if option[1] != "" {
			args = append(args, option[0], option[1])
		}
	}
	reply, err := l.yore.Client(db).Do(ctx, args...).Slice()
	if err != nil {
		return nil, l.yore.Failure(err)
	}
	fields := make(map[any]any)
	for ; len(reply) >= 2; reply = reply[2:] {
		fields[reply[0]] = reply[1]
	}
	p := &UndoPlan{db: db}
	p.Conflicts, _ = fields["conflicts"].(int64)
	if next, _ := fields["cursor"].(string); next != "0" {
		p.Next = next
	}
	if p.Before, err = time.Parse(time.RFC3339Nano, fmt.Sprint(fields["before"])); err != nil {
		return nil, errMalformed
	}
	writes, _ := fields["writes"].([]any)
	p.writes = make([]plannedWrite, len(writes))
	for i := range writes {
		if !p.writes[i].decode(writes[i]) {
			return nil, errMalformed
		}
	}
	return p, nil
}

var errMalformed = errors.New("the reply to UNDO is malformed")

func (w *plannedWrite) decode(reply any) bool {
	parts, _ := reply.([]any)
	if len(parts) != 6 {
		return false
	}
	var isKey, isMarker bool
	w.key, isKey = parts[0].(string)
	w.marker, isMarker = parts[1].(string)
	return isKey && isMarker && w.before.decode(parts[2], parts[3]) && w.after.decode(parts[4], parts[5])
}

func (s *plannedState) decode(payload, deadline any) (ok bool) {
	if text, exists := payload.(string); exists {
		s.payload = &text
	}
	s.deadline, ok = deadline.(int64)
	return ok && (s.payload != nil || payload == nil)
}

// Undo carries out a plan, a batch of keys to a transaction. It skips a key that the primary does
// not hold as Yore did when it made the plan.
func (l *Link) Undo(ctx context.Context, p *UndoPlan, outcome *Outcome) error {
	u := undoer{Link: l, db: p.db, outcome: outcome, conn: l.primary.Client(p.db).Conn()}
	defer u.conn.Close()
	slices.SortStableFunc(p.writes, func(a, b plannedWrite) int { return cmp.Compare(u.group(a.key), u.group(b.key)) })
	for i := range p.writes {
		if err := u.add(ctx, &p.writes[i]); err != nil {
			return err
		}
	}
	return u.flush(ctx)
}

type undoer struct {
	*Link
	db      int
	outcome *Outcome
	conn    *redis.Conn // to the primary. Unlike a client, it fails rather than reconnect and lose its WATCH

	batch            []*write // each sets its marker first
	batchGroup, size int
}

// group is the same for keys that one transaction may hold.
func (u *undoer) group(key string) int {
	if !u.dialect.cluster {
		return 0
	}
	return slot.Of([]byte(key))
}

// add adds a write to the batch, which it first carries out if the write does not fit.
func (u *undoer) add(ctx context.Context, p *plannedWrite) error {
	wanted, errWanted := decodeState(p.key, p.after.payload, p.after.deadline)
	expected, errExpected := decodeState(p.key, p.before.payload, p.before.deadline)
	if err := cmp.Or(errWanted, errExpected); err != nil {
		return u.outcome.failed(u.yore, u.db, wanted.Key, err)
	}
	w, err := u.newWrite(u.db, wanted, expected)
	if err == nil && (w.size+len(p.marker) > u.dialect.maxTransaction || len(p.marker) > u.dialect.maxArgument) {
		err = errTooLarge
	}
	if err != nil {
		u.outcome.skip(u.db, wanted.Key, err)
		return nil
	}
	w.commands = slices.Insert(w.commands, 0, []any{"SET", p.key, p.marker})
	size, group := w.size+len(p.marker)+len(expected.Value), u.group(p.key)
	if len(u.batch) == batchKeys || u.size+size > min(batchSize, u.dialect.maxTransaction) || group != u.batchGroup {
		err = u.flush(ctx)
	}
	u.batch, u.batchGroup, u.size = append(u.batch, w), group, u.size+size
	return err
}

func (u *undoer) flush(ctx context.Context) error {
	batch := u.batch
	if u.batch, u.size = nil, 0; len(batch) == 0 {
		return nil
	}
	defer u.outcome.progress()
	if err := ctx.Err(); err != nil {
		return err
	}
	return u.transact(ctx, batch)
}

// transact makes the writes whose keys are as expected. One busy key fails a whole transaction, so
// after a failure it tries each half.
func (u *undoer) transact(ctx context.Context, writes []*write) error {
	unchanged, err := u.watch(ctx, writes)
	switch {
	case err != nil || len(unchanged) == 0:
		return err
	case len(unchanged) < len(writes):
		return u.transact(ctx, unchanged) // without watching the others, which may go on changing
	}
	switch err := u.execute(ctx, writes); {
	case !errors.Is(err, errChanged):
		return err
	case len(writes) == 1:
		u.outcome.skip(u.db, writes[0].wanted.Key, errChanged)
		return nil
	}
	half := len(writes) / 2
	if err := u.transact(ctx, writes[:half]); err != nil {
		return err
	}
	return u.transact(ctx, writes[half:])
}

// watch watches the keys and no others, and then skips those that are not as expected.
func (u *undoer) watch(ctx context.Context, writes []*write) (unchanged []*write, err error) {
	pipe, keys := u.conn.Pipeline(), []any{"WATCH"}
	for _, w := range writes {
		keys = append(keys, w.wanted.Key)
	}
	watching := queue(ctx, pipe, [][]any{{"UNWATCH"}, keys})
	unchanged, err = u.keepExpected(ctx, pipe, u.db, writes, u.outcome, errChanged)
	if len(unchanged) < len(writes) {
		return unchanged, err // WATCH may have been refused for one of the others
	}
	return unchanged, u.primary.Failure(firstError(watching))
}

// execute returns errChanged if a watched key has been written.
func (u *undoer) execute(ctx context.Context, writes []*write) (err error) {
	var commands [][]any
	for _, w := range writes {
		commands = append(commands, w.commands...)
	}
	pipe := u.conn.Pipeline()
	queued := queueTransaction(ctx, pipe, commands)
	if err := run(ctx, u.primary, pipe); err != nil {
		return err
	}
	replies, err := queued[len(queued)-1].Slice()
	if errors.Is(err, redis.Nil) {
		return errChanged
	} else if err != nil || len(replies) != len(commands) {
		return u.primary.Failure(cmp.Or(firstError(queued), errors.New("the reply to EXEC is malformed")))
	}
	for _, w := range writes {
		if refusal := errorIn(replies[:len(w.commands)]); refusal == nil {
			u.outcome.wrote(u.db, &w.wanted)
		} else {
			repair := u.repair(context.WithoutCancel(ctx), w, refusal)
			err = cmp.Or(err, repair)
		}
		replies = replies[len(w.commands):]
	}
	return err
}

// repair writes a key's value back after a command has failed inside the transaction, which may have
// left the marker in its place. It returns the error to report.
func (u *undoer) repair(ctx context.Context, w *write, refusal error) error {
	s, err := u.dialect.scriptFor(&w.expected)
	if err == nil {
		pipe := u.conn.Pipeline()
		queued := queueTransaction(ctx, pipe, s.commands)
		err = cmp.Or(run(ctx, u.primary, pipe), firstError(queued))
	}
	if refusal = u.primary.Failure(refusal); err != nil {
		refusal = fmt.Errorf("%w; the key may have lost its value, which yore rewind can put back", refusal)
	}
	return transfer.KeyError(u.db, w.wanted.Key, refusal)
}
