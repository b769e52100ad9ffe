package keyspace

// This file is what a store needs in order to mirror another.

// Follow applies commits that another store made, with every transaction excluded. apply
// replays them, and returns the time of the last and their number. They must be at or
// below the journal's commit watermark, so that their readers have nothing to wait for.
func (s *Store) Follow(apply func(*Replay) (last, commits int64, err error)) error {
	if err := s.acquire(allShards, false); err != nil {
		return err
	}
	defer s.unlock(allShards)
	r := Replay{store: s, observed: s.holds.Load() > 0}
	applied := false
	defer func() {
		if !applied && r.applied {
			s.Invalidate()
		}
	}()
	last, commits, err := apply(&r)
	applied = err == nil
	if applied {
		s.order.Lock()
		defer s.order.Unlock()
		s.lastCommit, s.changes = max(s.lastCommit, last), s.changes+commits
	}
	return err
}

// Replace calls change, with every transaction excluded, to replace the journal's contents.
// Once the journal can restore the new contents, change must call refill to load them.
func (s *Store) Replace(change func(refill func() error) error) error {
	s.lock(allShards)
	defer s.unlock(allShards)
	s.Invalidate()
	return change(s.recover)
}

// Quiesce returns when every transaction that was running has ended.
func (s *Store) Quiesce() {
	s.lock(allShards)
	defer s.unlock(allShards)
	s.order.Lock() // for Seal, which locks no shard
	defer s.order.Unlock()
}

// Len returns the number of keys in all databases. It takes no lock.
func (s *Store) Len() int64 { return s.keys.Load() }
