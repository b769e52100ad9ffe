package client

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// maxFirstConflicts is how many conflicts one reply of UNDO describes.
const maxFirstConflicts = 100

// UndoOptions adjust [Client.Undo]. A filter that is empty selects every write.
type UndoOptions struct {
	Client  string // a pattern for the writer, as in "default@deploy-*"
	Command string // the name of a command
	Match   string // a pattern as KEYS takes

	// OnConflict says what becomes of an element that another write has changed since. "skip", the
	// default, leaves it alone. "force" puts it back all the same. "abort" changes nothing at all,
	// and gives an error that matches [ErrConflict], except in a dry run.
	OnConflict string

	DryRun       bool // only count
	AllDatabases bool // undo in all databases, and not only the client's own
}

// An UndoResult says what an undo changed, or in a dry run what it would change.
type UndoResult struct {
	Keys           int64          // that changed
	Conflicts      int64          // keys that had one
	FirstConflicts []UndoConflict // up to 100
	// Before is a time from which this undo can itself be undone, with the Command "undo".
	Before time.Time
	// Parts has each database of each shard in which keys changed, had a conflict, or failed to change.
	Parts []UndoPart
}

// An UndoPart is an undo in one database of one shard, which is one commit.
type UndoPart struct {
	Addr            string // of the server
	DB              int
	Keys, Conflicts int64
	// Err is why the part failed. Unless it is a [redis.Error], the part may have happened.
	Err error
}

// An UndoConflict is a later write to something that the undo would put back.
type UndoConflict struct {
	DB      int
	Key     string
	Element *string // nil for the whole key
	Client  string
	Command string
	Time    time.Time
	Reason  string
}

// Undo takes back the selected writes after from and up to to, and keeps all others. To do just what
// a dry run showed, give both calls the same to, from [Client.Now]. A large undo takes seconds: see
// that the go-redis client's ReadTimeout allows for it.
//
// It is all or nothing in each database of each shard. If there are several of those, none starts
// unless a dry run succeeds in all, and with "abort" finds no conflict. After a later error the
// result says what was done, and calling it again with the same times does the rest.
func (c *Client) Undo(ctx context.Context, from, to time.Time, o UndoOptions) (UndoResult, error) {
	w, err := c.window(ctx, from, to)
	if err != nil {
		return UndoResult{}, err
	}
	dbs, err := c.databases(ctx, o.AllDatabases)
	if err != nil {
		return UndoResult{}, err
	}
	args := withIf(w.command("undo", o.Client, o.Command, o.Match), o.OnConflict != "", "onconflict", o.OnConflict)
	if len(dbs.numbers) == 1 && c.cluster == nil && !o.DryRun {
		return undoEach(ctx, dbs, args)
	}
	plan, err := planUndo(ctx, dbs, args)
	switch {
	case err != nil || o.DryRun:
		return plan, err
	case plan.Conflicts > 0 && strings.EqualFold(o.OnConflict, "abort"):
		return UndoResult{Conflicts: plan.Conflicts, FirstConflicts: plan.FirstConflicts},
			codedError{fmt.Sprintf("CONFLICT nothing was undone, because later writes changed %d of the keys", plan.Conflicts), ErrConflict}
	}
	dbs.numbers = slices.DeleteFunc(dbs.numbers, func(db int) bool {
		return !slices.ContainsFunc(plan.Parts, func(p UndoPart) bool { return p.DB == db })
	})
	done, err := undoEach(ctx, dbs, args)
	if done.Before.IsZero() {
		done.Before = plan.Before
	}
	return done, err
}

// planUndo adds up a dry run in every part.
func planUndo(ctx context.Context, dbs databaseSet, args []any) (UndoResult, error) {
	var all []undoReply
	for db := range dbs.each {
		replies, err := askShards(ctx, db, func(s shard) (undoReply, error) {
			reply, err := s.read(ctx, append(slices.Clip(args), "dryrun")...).Result()
			r := decodeUndo(s.addr, db.number, reply, err)
			return r, r.Err
		})
		if err != nil {
			return UndoResult{}, err
		}
		all = append(all, replies...)
	}
	return sumUndo(all), nil
}

// undoEach stops at the first database that fails.
func undoEach(ctx context.Context, dbs databaseSet, args []any) (UndoResult, error) {
	var all []undoReply
	for db := range dbs.each {
		if err := ctx.Err(); err != nil {
			return sumUndo(all), err
		}
		replies, err := db.undo(ctx, args)
		if all = append(all, replies...); err != nil {
			return sumUndo(all), db.named(err)
		}
	}
	return sumUndo(all), nil
}

// undo returns a reply for each node that was asked, whether or not it succeeded.
func (db database) undo(ctx context.Context, args []any) (replies []undoReply, err error) {
	var mu sync.Mutex
	send := func(s shard) error {
		reply, err := s.writeOnce(ctx, args...).Result()
		r := decodeUndo(s.addr, db.number, reply, err)
		mu.Lock()
		defer mu.Unlock()
		if i := slices.IndexFunc(replies, func(earlier undoReply) bool { return earlier.Addr == s.addr }); i >= 0 {
			replies[i] = r.repeating(replies[i])
		} else {
			replies = append(replies, r)
		}
		return r.Err
	}
	if db.cluster == nil {
		err = send(db.onlyShard())
		return replies, err
	}
	if err = db.cluster.writeOnEachShard(ctx, send); err == nil {
		for i := range replies {
			replies[i].Err = nil // a node that refused has lost its ranges to one that did not
		}
	}
	slices.SortFunc(replies, func(a, b undoReply) int { return cmp.Compare(a.Addr, b.Addr) })
	return replies, err
}

// An undoReply is what one part answered.
type undoReply struct {
	UndoPart
	firstConflicts []UndoConflict
	before         time.Time
}

// repeating joins r to the same node's reply to an earlier attempt. A key changes in only one of
// the attempts, but its conflict is found by each.
func (r undoReply) repeating(earlier undoReply) undoReply {
	r.Keys += earlier.Keys
	r.before = earliest(r.before, earlier.before)
	return r
}

// earliest passes over a zero time.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func sumUndo(replies []undoReply) (sum UndoResult) {
	for _, r := range replies {
		sum.Keys += r.Keys
		sum.Conflicts += r.Conflicts
		sum.FirstConflicts = append(sum.FirstConflicts, r.firstConflicts...)
		sum.Before = earliest(sum.Before, r.before)
		if r.Keys > 0 || r.Conflicts > 0 || r.Err != nil {
			sum.Parts = append(sum.Parts, r.UndoPart)
		}
	}
	sum.FirstConflicts = sum.FirstConflicts[:min(len(sum.FirstConflicts), maxFirstConflicts)]
	return sum
}

func decodeUndo(addr string, db int, reply any, err error) undoReply {
	r := undoReply{UndoPart: UndoPart{Addr: addr, DB: db, Err: err}}
	if err != nil {
		return r
	}
	var d decoder
	d.fields(reply, func(name string, value any) {
		switch name {
		case "keys":
			r.Keys = d.integer(value)
		case "conflicts":
			r.Conflicts = d.integer(value)
		case "first_conflicts":
			r.firstConflicts = list(&d, value, func(conflict any) UndoConflict { return d.undoConflict(db, conflict) })
		case "before":
			r.before = d.time(value)
		}
	})
	r.Err = d.err
	return r
}

func (d *decoder) undoConflict(db int, reply any) UndoConflict {
	c := UndoConflict{DB: db}
	d.fields(reply, func(name string, value any) {
		if value == nil {
			return
		}
		switch name {
		case "key":
			c.Key = d.text(value)
		case "element":
			c.Element = d.optionalText(value)
		case "client":
			c.Client = d.text(value)
		case "command":
			c.Command = d.text(value)
		case "time":
			c.Time = d.time(value)
		case "reason":
			c.Reason = d.text(value)
		}
	})
	return c
}
