package keyspace

// This file is what a store needs in order to mirror another.

// Follow has apply make commits that another store decided on, with every transaction
// excluded. It returns the time of the last, and how many there were. They must have
// passed the journal's gate already, so nobody who reads them has anything to wait for.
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
	if applied = err == nil; applied {
		s.order.Lock()
		defer s.order.Unlock()
		s.lastCommit, s.changes = max(s.lastCommit, last), s.changes+commits
	}
	return err
}

// Replace has change swap what is behind the journal, with every transaction excluded.
// It must call refill, which is Recover, once the journal can restore the new contents.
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
