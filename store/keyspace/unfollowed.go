package keyspace

import "github.com/yoredb/yore/internal/types/kv"

// IsUnfollowed reports whether a key is marked as not followed.
func (s *Store) IsUnfollowed(key kv.DBKey) bool {
	s.order.Lock()
	defer s.order.Unlock()
	_, marked := s.upstream.Unfollowed[key]
	return marked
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
