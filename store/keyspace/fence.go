package keyspace

// Fence makes transactions with NoWait fail with ErrFenced rather than wait for this
// one, including those that are waiting already. Others go on waiting. It needs
// Request.All, and the caller must Unfence before the transaction ends.
//
// A goroutine that waits for a mutex cannot be interrupted. So Fence unlocks the shards,
// and the fence alone keeps others out: whoever gets a lock sees the fence, and
// unlocks without having touched anything.
func (tx *Tx) Fence() {
	tx.mustHoldAll()
	lifted := make(chan struct{})
	tx.store.fence.Store(&lifted)
	tx.store.unlock(allShards)
}

// Unfence takes the locks back.
func (tx *Tx) Unfence() {
	tx.store.lockMutexes(allShards)
	close(*tx.store.fence.Swap(nil))
}

// lockUnlessFenced locks a set of shards and returns nil. Or it locks none, and
// returns a channel that is closed when the fence is lifted.
func (s *Store) lockUnlessFenced(set shardSet) <-chan struct{} {
	s.lockMutexes(set)
	lifted := s.fence.Load()
	if lifted == nil || set == 0 {
		return nil
	}
	s.unlock(set)
	return *lifted
}

// lock locks a set of shards, once any fence has been lifted.
func (s *Store) lock(set shardSet) {
	for lifted := s.lockUnlessFenced(set); lifted != nil; lifted = s.lockUnlessFenced(set) {
		<-lifted
	}
}
