package server

import (
	"context"
	"time"
)

// A short load is over before the first connection is accepted, so that a client which connects as
// soon as the port is open gets no error. A load is long once it passes either of these.
const (
	shortLoadBytes = 2 << 20
	shortLoadTime  = time.Second
)

// load fills the store, and accepts connections from when that is done or turns out to be long. It
// gives up when ctx ends or the server begins to stop.
func (s *Server) load(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		defer close(s.loadEnded)
		s.loadErr = s.loadData(ctx)
	}()
	long := s.loadIsLong()
	if long {
		s.accept()
	}
	select {
	case <-s.loadEnded:
	case <-s.stopping:
		cancel()
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		s.log.Info("stopping before the data has loaded")
		<-s.loadEnded
		return ctx.Err()
	}
	if s.loadErr != nil {
		return s.loadErr
	}

	// A SHUTDOWN may come at any moment, and nothing may be started once it has.
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isStopping() {
		return context.Canceled
	}
	if s.afterLoad != nil {
		s.afterLoad()
	}
	s.openHTTP() // first, so that a server which answers PING is ready on every port
	s.engine.EndLoading()
	if !long {
		s.accept()
	}
	if s.node != nil {
		s.background.Go(s.followLeader)
	}
	if !s.machine.Manual {
		s.background.Go(s.sampleUntilStopping)
	}
	return nil
}

func (s *Server) loadData(ctx context.Context) error {
	if err := s.restoreIfEmpty(ctx); err != nil {
		return err
	}
	if err := s.adoptRedisFiles(ctx); err != nil {
		return err
	}
	if s.follower != nil {
		if err := s.follower.Prepare(); err != nil {
			return err
		}
	}
	if err := s.db.Recover(ctx); err != nil {
		return err
	}
	if err := s.engine.CheckLoadedDatabases(); err != nil {
		return err
	}
	if s.follower != nil {
		return s.follower.Start()
	}
	return s.startNode()
}

// loadIsLong waits until the load has ended or is known to be long.
func (s *Server) loadIsLong() bool {
	ticker := time.NewTicker(5 * time.Millisecond)
	defer ticker.Stop()
	for began := time.Now(); s.db.Stats().Load.Done < shortLoadBytes && time.Since(began) < shortLoadTime; {
		select {
		case <-s.loadEnded:
			return false
		case <-ticker.C:
		}
	}
	return true
}

// accept starts to serve the listeners.
func (s *Server) accept() {
	s.background.Add(1) // a client's SHUTDOWN must not finish before the rest has started
	defer s.background.Done()
	for _, l := range s.listeners {
		s.background.Go(func() { s.serve(guardedListener{l, s}) })
	}
	s.background.Go(func() { s.serve(resumeListener{s}) })
	if !s.machine.Manual {
		s.background.Go(s.housekeepUntilStopping)
	}
}
