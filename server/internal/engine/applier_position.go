package engine

import (
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// Advance gives the position in the primary's stream just after the next command, or after the next
// EXEC. That command's commit records it.
//
// From then on, the Applier fails with kv.ErrPositionLost once the data has changed in any other way,
// as when a failed write has taken commits back. Call Reset then, and go on from the store's Position.
func (a *Applier) Advance(p kv.Position) {
	a.session.tx.Advance(p)
	a.advanced = true
}

// SavePosition commits the position from Advance by itself, unless the store has it already. Every
// command before that position must have been applied. Wait says when it is in the log.
func (a *Applier) SavePosition() error {
	return a.transact(&kv.Request{Command: "replconf", Access: kv.Write, Keys: [][]byte{nil}}, func(tx *keyspace.Tx) error {
		tx.SavePosition()
		return nil
	})
}

// SetFollowed marks keys of a database as not followed, or takes their marks away. It changes neither
// the keys nor the position, so it must come before the position passes the command that caused it.
// The store's Unfollowed lists the marks.
func (a *Applier) SetFollowed(db int, followed bool, keys ...[]byte) error {
	if !a.advanced {
		a.Advance(kv.Position{})
	}
	return a.transact(&kv.Request{Command: "replconf", DB: db, Access: kv.Write, Keys: keys}, func(tx *keyspace.Tx) error {
		for _, key := range keys {
			tx.SetFollowed(key, followed)
		}
		return nil
	})
}

// Select switches to the database of a position that the stream goes on from.
func (a *Applier) Select(db int) { a.session.EditProfile(func(p *Profile) { p.DB = db }) }

// Prefetch prepares for commands that have arrived together, and are about to be applied in turn.
// It reads the clock once for all of them.
func (a *Applier) Prefetch(batch [][][]byte) {
	a.session.Tick()
	a.session.Prefetch(batch)
	a.ticked = len(batch)
}
