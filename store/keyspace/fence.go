package keyspace

// Fence turns away the impatient transactions that wait for this one, which
// needs Request.All, and those that come later. Others go on waiting. The caller
// must Unfence before the transaction ends.
//
// Nobody can be called out of a mutex. So the transaction opens its locks and
// keeps the store by the fence alone: whoever gets a lock sees the fence, and
// lets go without having touched anything.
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

// lock waits out any fence.
func (s *Store) lock(set shardSet) {
	for lifted := s.lockUnlessFenced(set); lifted != nil; lifted = s.lockUnlessFenced(set) {
		<-lifted
	}
}
