package keyspace

import (
	"github.com/yoredb/yore/internal/types/kv"
)

// Inspect returns what is known of key, and its value if it is a string. Unlike
// Meta and Get it counts as neither a use nor a hit.
//
// Created and Updated are 0 where they will be the time of this transaction's
// commit. An absent key has only a Version: that of its tombstone, if this
// transaction deleted it.
func (tx *Tx) Inspect(key []byte) (m kv.Meta, value []byte) {
	var at location
	if !tx.find(&at, key) {
		if version, serial := at.shard.removed.last(at.keyID(), &tx.store.maxRemoved); serial == at.shard.serial {
			m.Version = version
		}
		return m, nil
	}
	if m = at.rec.Meta(); at.rec.Pending() {
		m.Updated = 0
	}
	if m.Kind == kv.String {
		value = at.rec.Value()
	}
	return m, value
}
