package keyspace

import "github.com/yoredb/yore/internal/codec/commit"

// A Tap is given the commits that a store makes, one at a time and in their order. It is called with
// the store's locks held: it must be quick, and must not use the store.
type Tap interface {
	// Committed is given a commit that may not be durable yet. See Draft.Chunk for how long its bytes last.
	Committed(t int64, draft *commit.Draft)
	// Rebuilt says that any key may have changed, because memory was rebuilt.
	Rebuilt()
}

// SetTap replaces the store's tap, or with nil removes it. It returns the time of the last commit
// that the new tap is not given.
func (s *Store) SetTap(tap Tap) int64 {
	s.order.Lock()
	defer s.order.Unlock()
	s.tap = tap
	return s.lastCommit
}

func (s *Store) tellTapOfRebuild() {
	s.order.Lock()
	defer s.order.Unlock()
	if s.tap != nil {
		s.tap.Rebuilt()
	}
}
