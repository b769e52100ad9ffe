package keyspace

import (
	"time"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
)

// resolve turns what a write asked for into a deadline, or 0 for none.
func (tx *Tx) resolve(at *location, deadline int64) int64 {
	switch {
	case deadline == kv.KeepDeadline && at.rec != nil:
		return at.rec.Deadline()
	case deadline == kv.KeepDeadline, deadline == kv.NoDeadline:
		if tx.limits.DefaultTTL == 0 {
			return 0
		}
		deadline = tx.after(tx.limits.DefaultTTL)
	case deadline < 0:
		return 0
	}
	if tx.limits.MaxTTL > 0 {
		return min(deadline, tx.after(tx.limits.MaxTTL))
	}
	return deadline
}

func (tx *Tx) after(ttl time.Duration) int64 {
	return tx.now/nanosPerMilli + max(ttl.Milliseconds(), 1)
}

// ExpiryTime returns the time that tells whether a deadline has passed. It is Now, but in a
// Verbatim transaction it is 0, by which none has.
func (tx *Tx) ExpiryTime() int64 {
	if tx.Verbatim {
		return 0
	}
	return tx.now
}

// Expire gives key a deadline in Unix milliseconds and reports whether the key
// exists. A deadline that has come deletes it.
func (tx *Tx) Expire(key []byte, deadline int64) bool {
	if deadline <= tx.ExpiryTime()/nanosPerMilli {
		return tx.Delete(key) != 0
	}
	var at location
	if !tx.find(&at, key) {
		return false
	}
	tx.step(kv.Timed, &at)
	tx.retime(&at, tx.resolve(&at, deadline))
	return true
}

// Persist removes key's deadline and reports whether it had one.
func (tx *Tx) Persist(key []byte) bool {
	var at location
	if !tx.find(&at, key) || at.rec.Deadline() == 0 {
		return false
	}
	tx.step(kv.Persisted, &at)
	tx.retime(&at, 0)
	return true
}

func (tx *Tx) retime(at *location, deadline int64) {
	tx.reviseDeadline(at, deadline)
	tx.log(at, commit.Retime, nil)
}

// reviseDeadline gives the key at a location its next version and a deadline, for the caller to log.
func (tx *Tx) reviseDeadline(at *location, deadline int64) {
	var m kv.Meta
	tx.nextMeta(&m, at, at.rec.Kind(), deadline)
	at.space.writeMeta(&at.spaceLocation, &m)
	tx.revised(at)
}

// mayReclaim reports whether a key that is overdue, or the overdue fields of one, may be removed on
// the way. If not, they only read as absent.
func (tx *Tx) mayReclaim(key []byte) bool {
	if !tx.writes && tx.store.passive.Load() {
		return false
	}
	return tx.access != kv.Read || tx.past == nil && tx.store.journal.Admit(len(key)) == nil
}

// expire removes a key that space.expiredAt says is gone.
func (tx *Tx) expire(at *location) {
	if !kv.Passed(at.rec.Deadline(), tx.now) {
		tx.expireAllFields(at)
		return
	}
	tx.step(kv.Expired, at)
	tx.remove(at, commit.Expire)
	at.shard.counts.expired++
}

// AllowedDeadline applies Limits.DefaultTTL and Limits.MaxTTL to the deadline that a new
// key asks for, which may be NoDeadline. Put does not apply them itself.
func (tx *Tx) AllowedDeadline(deadline int64) int64 { return tx.resolve(&location{}, deadline) }

const nanosPerMilli = 1_000_000
