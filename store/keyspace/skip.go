package keyspace

// SkipVersions makes every new version higher than the one that above returns. It calls above while
// no transaction runs, and must not be called inside one.
func (s *Store) SkipVersions(above func() (uint64, error)) error {
	if err := s.acquire(allShards, false); err != nil {
		return err
	}
	defer s.unlock(allShards)
	version, err := above()
	if err == nil {
		s.maxLost = max(s.maxLost, version)
	}
	return err
}
