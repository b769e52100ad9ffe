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
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/kv"
)

// An UndoPlan is what an undo would write to one database.
type UndoPlan struct {
	Conflicts int64     // keys that have one
	Before    time.Time // the plan holds for the keys as they were at this time

	db     int
	writes []plannedWrite
}

type plannedWrite struct {
	key, marker string
	payload     string // empty for a key that is deleted
	deadline    int64
}

// PlanUndo asks Yore what an undo of one database would write.
func (l *Link) PlanUndo(ctx context.Context, db int, from, to time.Time, o client.UndoOptions) (*UndoPlan, error) {
	args := []any{"UNDO", timespec.Format(from.UnixNano()), timespec.Format(to.UnixNano()), "DRYRUN", "WITHVALUES"}
	for _, option := range [][2]string{{"CLIENT", o.Client}, {"COMMAND", o.Command}, {"MATCH", o.Match}, {"ONCONFLICT", o.OnConflict}} {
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
	if len(parts) != 4 {
		return false
	}
	var isKey, isPayload, isDeadline, isMarker bool
	w.key, isKey = parts[0].(string)
	w.payload, isPayload = parts[1].(string)
	w.deadline, isDeadline = parts[2].(int64)
	w.marker, isMarker = parts[3].(string)
	return isKey && (isPayload || parts[1] == nil) && isDeadline && isMarker
}

// Undo carries out a plan, a batch of keys to a transaction. It skips a key that the primary does
// not hold as Yore did when it made the plan.
func (l *Link) Undo(ctx context.Context, p *UndoPlan, tally *Tally) error {
	u := undoer{Link: l, db: p.db, tally: tally, conn: l.primary.Client(p.db).Conn()}
	defer u.conn.Close()
	slices.SortStableFunc(p.writes, func(a, b plannedWrite) int { return cmp.Compare(u.group(a.key), u.group(b.key)) })
	for rest, limit := p.writes, 1; len(rest) > 0; {
		n := min(limit, len(rest))
		writes, size, err := u.prepare(ctx, rest[:n], p.Before)
		if err != nil {
			return err
		}
		rest, limit = rest[n:], transfer.NextBatch(n, size)
		for len(writes) > 0 {
			n = u.together(writes)
			if err := u.transact(ctx, writes[:n]); err != nil {
				return err
			}
			writes = writes[n:]
		}
		tally.progress()
	}
	return nil
}

type undoer struct {
	*Link
	db    int
	tally *Tally
	conn  *redis.Conn // to the primary. Unlike a client, it fails rather than reconnect and lose its WATCH
}

// A guardedWrite is made only if the primary holds what is expected.
type guardedWrite struct {
	wanted, expected kv.Entry
	script           // it sets the marker first
}

// group is the same for keys that one transaction may hold.
func (u *undoer) group(key string) int {
	if !u.dialect.cluster {
		return 0
	}
	return int(slot.Of([]byte(key)))
}

// prepare reads from Yore what the primary should hold. It also returns about how many bytes all that takes.
func (u *undoer) prepare(ctx context.Context, planned []plannedWrite, before time.Time) (writes []*guardedWrite, size int, err error) {
	pipe := u.yore.Client(u.db).Pipeline()
	readings := make([]reading, len(planned))
	for i := range planned {
		readings[i] = readPast(ctx, pipe, planned[i].key, before)
	}
	if err := run(ctx, u.yore, pipe); err != nil {
		return nil, 0, err
	}
	for i, p := range planned {
		size += readings[i].size() + len(p.payload)
		if u.Gaps.lists(u.db, p.key) {
			u.tally.skip(u.db, []byte(p.key), errNotFollowed)
			continue
		}
		w := &guardedWrite{wanted: kv.Entry{Key: []byte(p.key), Meta: kv.Meta{Deadline: p.deadline}}}
		if w.expected, err = readings[i].entry(); err == nil && p.payload != "" {
			w.wanted.Kind, w.wanted.Value, err = rdb.Restore([]byte(p.payload))
		}
		if err != nil {
			return nil, 0, transfer.KeyError(u.db, p.key, u.yore.Failure(err))
		}
		w.script, err = u.dialect.scriptFor(&w.wanted)
		w.commands = slices.Insert(w.commands, 0, []any{"SET", p.key, p.marker})
		if w.size += len(p.marker); err == nil && (w.size > u.dialect.maxTransaction || len(p.marker) > u.dialect.maxArgument) {
			err = errTooLarge
		}
		if err != nil {
			u.tally.skip(u.db, w.wanted.Key, err)
		} else {
			writes = append(writes, w)
		}
	}
	return writes, size, nil
}

// together returns how many of the first writes fit one transaction.
func (u *undoer) together(writes []*guardedWrite) (n int) {
	group, size := u.group(string(writes[0].wanted.Key)), 0
	for _, w := range writes {
		if size += w.size; size > u.dialect.maxTransaction || u.group(string(w.wanted.Key)) != group {
			break
		}
		n++
	}
	return n
}

// transact makes the writes whose keys are as expected. One busy key fails a whole transaction, so
// after a failure it tries each half.
func (u *undoer) transact(ctx context.Context, writes []*guardedWrite) error {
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
		u.tally.skip(u.db, writes[0].wanted.Key, errChanged)
		return nil
	}
	half := len(writes) / 2
	if err := u.transact(ctx, writes[:half]); err != nil {
		return err
	}
	return u.transact(ctx, writes[half:])
}

// watch watches the keys and no others, and then skips those that are not as expected.
func (u *undoer) watch(ctx context.Context, writes []*guardedWrite) (unchanged []*guardedWrite, err error) {
	pipe, keys := u.conn.Pipeline(), []any{"WATCH"}
	for _, w := range writes {
		keys = append(keys, w.wanted.Key)
	}
	watching := queue(ctx, pipe, [][]any{{"UNWATCH"}, keys})
	readings := make([]reading, len(writes))
	for i, w := range writes {
		readings[i] = u.dialect.read(ctx, pipe, string(w.wanted.Key))
	}
	if err := run(ctx, u.primary, pipe); err != nil {
		return nil, err
	}
	for i, w := range writes {
		switch found, err := readings[i].entry(); {
		case err != nil:
			if err := u.tally.failed(u.primary, u.db, w.wanted.Key, err); err != nil {
				return nil, err
			}
		case !u.dialect.agree(found, w.expected, time.Now()):
			u.tally.skip(u.db, w.wanted.Key, errChanged)
		default:
			unchanged = append(unchanged, w)
		}
	}
	if len(unchanged) < len(writes) {
		return unchanged, nil // WATCH may have been refused for one of the others
	}
	return unchanged, u.primary.Failure(firstError(watching))
}

// execute returns errChanged if a watched key has been written.
func (u *undoer) execute(ctx context.Context, writes []*guardedWrite) (err error) {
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
			u.tally.wrote(u.db, &w.wanted)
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
func (u *undoer) repair(ctx context.Context, w *guardedWrite, refusal error) error {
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
