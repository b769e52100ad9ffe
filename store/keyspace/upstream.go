package keyspace

import (
	"encoding/binary"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
)

// A store that follows a Redis primary records its position in each commit, so that whatever
// survives a failure is the primary's data at the position that survives with it:
//
//	tx.Advance({A, 131}); SET k v    k, and position {A, 131}
//	tx.Advance({A, 145}); PING       no commit
//	tx.Advance({A, 165}); DEL k      k, and 34 bytes further
//	another Tx: SET j w              j, and no position
//	tx.Advance({A, 196}); SET k x    ErrPositionLost

// A role says who removes keys that are overdue or do not fit.
type role uint8

const (
	undecided role = iota // a replica for as long as it has a position
	primary
	replica
)

// upstream is a store's part in following a primary. Store.order guards it.
type upstream struct {
	commit.UpstreamState
	role role
	// breaks counts the times that the data changed other than by following.
	breaks uint64
}

// A link is the part of a transaction that follows a primary. It lasts from one Run to the next.
type link struct {
	next    kv.Position     // for the next commit, or zero
	effects []commit.Effect // further Upstream effects of the running transaction
	started bool            // it has run, and so has set breaks
	breaks  uint64
}

// SetReplica says whether a primary decides what expires and what is evicted. On a replica, overdue
// keys and fields read as absent but stay until a Verbatim transaction removes them, and nothing is
// evicted. Until it is first called, a store is a replica if it has a position. It must not be
// called inside a transaction.
func (s *Store) SetReplica(on bool) {
	s.lock(allShards)
	s.order.Lock()
	if s.upstream.role = primary; on {
		s.upstream.role = replica
	}
	s.noteRole()
	s.order.Unlock()
	s.unlock(allShards)
	if !s.Invalid() && s.over(s.limits.Load()) {
		s.shrink(never)
	}
}

// noteRole must follow each change to the role or the position.
func (s *Store) noteRole() {
	u := &s.upstream
	if passive := u.role == replica || u.role == undecided && u.Position.ID != ""; passive != s.passive.Load() {
		s.passive.Store(passive)
	}
}

// Position returns where the data stands in a primary's stream, or zero if it matches no place
// there. It includes commits that the journal may yet discard. It must not be called inside a transaction.
func (s *Store) Position() kv.Position {
	if s.acquire(1, false) != nil { // memory may have to be rebuilt first
		return kv.Position{}
	}
	defer s.unlock(1)
	s.order.Lock()
	defer s.order.Unlock()
	return s.upstream.Position
}

// Unseen returns the latest spans in which the primary's writes were not seen one by one, oldest first.
func (s *Store) Unseen() []kv.Span {
	s.order.Lock()
	defer s.order.Unlock()
	return slices.Clone(s.upstream.Unseen)
}

// Advance has the next commit of a Verbatim transaction record a position. A commit without one
// leaves the store with none. From now until Unlink, Run returns kv.ErrPositionLost once the data
// has changed in any other way.
func (tx *Tx) Advance(p kv.Position) {
	if tx.link == nil {
		tx.link = new(link)
	}
	tx.link.next = p
}

// Unlink undoes Advance, so that the transaction can go on from whatever position the store has.
// It gives up a full copy that has not ended.
func (tx *Tx) Unlink() {
	tx.store.copying.CompareAndSwap(tx.link, nil)
	tx.link = nil
}

// checkLink returns an error if the running transaction cannot go on from its last commit.
func (tx *Tx) checkLink() error {
	s, l := tx.store, tx.link
	if !l.started && s.Format() < format.V2 {
		return kv.ErrReplicaFormat
	}
	if err := s.CheckDatabase(l.next.DB); err != nil {
		return err
	}
	s.order.Lock()
	defer s.order.Unlock()
	if !l.started {
		l.started, l.breaks = true, s.upstream.breaks
	}
	if l.breaks != s.upstream.breaks {
		return kv.ErrPositionLost
	}
	return nil
}

// SavePosition commits the position from Advance, if the store is not there already. The request
// must name a key, or be for All.
func (tx *Tx) SavePosition() {
	s := tx.store
	s.order.Lock()
	defer s.order.Unlock()
	if l := tx.link; l != nil && l.next.ID != "" && l.next != s.upstream.Position {
		tx.shards |= tx.held
	}
}

func (tx *Tx) addUpstream(e commit.Effect) {
	tx.mustWrite()
	tx.shards |= tx.held
	tx.link.effects = append(tx.link.effects, e)
}

// logUpstream adds to the commit at time t what becomes of the position. It needs Store.order.
func (tx *Tx) logUpstream(t int64) {
	u, l := &tx.store.upstream, tx.link
	add := func(e commit.Effect) {
		tx.draft.Add(&e)
		u.Apply(t, &e)
	}
	defer tx.store.noteRole()
	if l == nil {
		if tx.onlyForgets() {
			return
		}
		if u.breaks++; u.role == replica {
			add(commit.BeginCopy()) // only a full copy can follow
		} else {
			add(commit.LeaveUpstream())
		}
		return
	}
	changes := tx.draft.Len() > 0
	switch {
	case l.breaks != u.breaks: // a write to another shard came in between, and has left no position
		return
	case l.next.ID != "" && (changes || len(l.effects) == 0):
		var buf [binary.MaxVarintLen64]byte
		add(u.MoveTo(l.next, buf[:0]))
		l.next = kv.Position{}
	case changes && u.Position.ID != "":
		add(commit.VoidPosition())
	}
	for _, e := range l.effects {
		add(e)
	}
}

// onlyForgets reports whether the commit only erases the past of keys that the primary lacks too.
func (tx *Tx) onlyForgets() bool {
	var r commit.Reader
	var e commit.Effect
	for i := range tx.draft.Len() {
		for r.Reset(tx.draft.Chunk(i)); r.Next(&e); {
			if e.Op != commit.Forget || tx.store.upstream.marks(kv.DBKey{DB: int(e.DB), Key: string(e.Key)}) {
				return false
			}
		}
	}
	return true
}

// removeForPrimary removes a key that the primary has deleted. A primary sends an expiry as a
// delete, so that of an overdue key is recorded as its expiry.
func (tx *Tx) removeForPrimary(at *location) uint64 {
	if at.rec.Deadline() != 0 || at.rec.TimedFields() {
		if tx.now = tx.store.clock.Tick(); !at.rec.Pending() && at.space.expiredAt(at.ref, at.rec, tx.now) {
			version := at.rec.Version()
			tx.expire(at)
			return version
		}
	}
	return tx.remove(at, commit.Delete)
}

// ExpireFieldsForPrimary is for a primary's delete of a hash's fields, which is how a primary sends their
// expiry. If all of them are overdue, it removes them as expired and returns how many. Otherwise, and in
// a transaction that follows no primary, it changes nothing and returns 0.
func (tx *Tx) ExpireFieldsForPrimary(key []byte, fields [][]byte) int {
	var at location
	if tx.link == nil || !tx.find(&at, key) || !at.rec.TimedFields() {
		return 0
	}
	tx.now = tx.store.clock.Tick()
	var cell value.Cell
	cell.Reset(at.space.contents(&at.spaceLocation))
	overdue := make(map[string]struct{})
	for _, name := range fields {
		if f, found := hash.Of(&cell).Find(name); !found || !kv.Passed(f.Deadline, tx.now) {
			return 0
		}
		overdue[string(name)] = struct{}{}
	}
	if len(overdue) == hash.Of(&cell).Len() {
		tx.expire(&at)
		return len(overdue)
	}
	return tx.expireFields(&at, func(h hash.Hash) int {
		for _, name := range fields {
			h.Delete(name)
		}
		return len(overdue)
	})
}

// SetUpstream sets what a snapshot knows of a primary.
func (r *Replay) SetUpstream(state commit.UpstreamState) {
	r.store.changeUpstream(func(u *upstream) { u.UpstreamState = state })
}

// ApplyUpstream makes an Upstream effect of the commit at time t.
func (r *Replay) ApplyUpstream(t int64, e commit.Effect) {
	if r.store.journal != nil { // a read of the past has no use for it
		r.store.changeUpstream(func(u *upstream) { u.Apply(t, &e) })
	}
}

func (s *Store) changeUpstream(change func(*upstream)) {
	s.order.Lock()
	defer s.order.Unlock()
	change(&s.upstream)
	s.noteRole()
}
