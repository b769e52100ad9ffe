package keyspace

import (
	"bytes"
	"maps"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
)

// SetFollowed marks a key of the request as not followed, or takes the mark away. It needs an earlier
// Advance, and leaves the key as it is. A commit that only marks keys keeps the store's position.
func (tx *Tx) SetFollowed(key []byte, followed bool) {
	tx.addUpstream(commit.SetFollowed(tx.db, bytes.Clone(key), followed))
}

// Unfollowed is Store.IsUnfollowed for a key of the transaction's database.
func (tx *Tx) Unfollowed(key []byte) bool {
	return tx.store.IsUnfollowed(kv.DBKey{DB: tx.db, Key: string(key)})
}

// IsUnfollowed reports whether a key is marked as not followed.
func (s *Store) IsUnfollowed(key kv.DBKey) bool {
	s.order.Lock()
	defer s.order.Unlock()
	return s.upstream.marks(key)
}

func (u *upstream) marks(key kv.DBKey) bool {
	_, marked := u.Unfollowed[key]
	return marked
}

// Unfollowed returns the keys that are marked as not followed, in no order.
func (s *Store) Unfollowed() []kv.DBKey {
	s.order.Lock()
	defer s.order.Unlock()
	return slices.Collect(maps.Keys(s.upstream.Unfollowed))
}

// CountUnfollowed returns how many keys are marked as not followed.
func (s *Store) CountUnfollowed() int {
	s.order.Lock()
	defer s.order.Unlock()
	return len(s.upstream.Unfollowed)
}

// SomeUnfollowed returns any n of the keys that are marked as not followed, or all if there are fewer.
func (s *Store) SomeUnfollowed(n int) (keys []kv.DBKey) {
	s.order.Lock()
	defer s.order.Unlock()
	for key := range s.upstream.Unfollowed {
		if len(keys) == n {
			break
		}
		keys = append(keys, key)
	}
	return keys
}
