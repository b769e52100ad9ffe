package server

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/yoredb/yore/server/internal/engine"
)

// drainTimeout is how long clients get to take their last replies.
const drainTimeout = 5 * time.Second

// Shutdown stops the server: it takes no more connections, answers the commands
// that it has already read, syncs the log and writes a snapshot. It may be
// called more than once, and returns what Wait does.
func (s *Server) Shutdown() error {
	s.beginStop(engine.Shutdown{NoSnapshot: s.engine.Settings().SavesNothing()})
	return s.Wait()
}

// PrepareShutdown finds out whether Shutdown would lose data, while the server can still go on.
// With appendonly off it writes a snapshot, and fails if that does. Otherwise it does nothing.
func (s *Server) PrepareShutdown() error {
	if v := s.engine.Settings(); v.AppendOnly || v.Ephemeral || v.SavesNothing() || !s.holdOpen() {
		return nil
	}
	defer s.connected.Done()
	s.engine.StopScripts() // a snapshot waits for them
	err := s.db.Snapshot()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.isStopping() {
		s.engine.ResumeScripts()
	}
	return err
}

// holdOpen keeps the data open, as a connection does, until s.connected.Done. It fails if the server is stopping.
func (s *Server) holdOpen() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isStopping() {
		return false
	}
	s.connected.Add(1)
	return true
}

// Wait returns when the server has stopped, by Shutdown or by a client's
// SHUTDOWN. An error means that the data could not be closed cleanly.
func (s *Server) Wait() error {
	<-s.stopped
	return s.err
}

// beginStop starts to stop the server, unless someone already has.
func (s *Server) beginStop(how engine.Shutdown) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.isStopping() {
		close(s.stopping)
		go s.stop(how)
	}
}

func (s *Server) isStopping() bool {
	select {
	case <-s.stopping:
		return true
	default:
		return false
	}
}

func (s *Server) stop(how engine.Shutdown) {
	defer close(s.stopped)
	<-s.loadEnded
	if s.loadErr == nil {
		s.log.Info("shutting down")
		defer s.log.Info("stopped")
	}
	s.engine.StopScripts()
	s.engine.Primary.AbortFailover()
	if s.node != nil {
		s.node.TransferLeadership()
	}
	s.closeListeners()
	var web sync.WaitGroup
	web.Go(s.stopHTTP)
	s.drain()
	web.Wait()
	if s.node != nil {
		s.err = s.node.Close()
	} else if s.follower != nil {
		s.follower.Close()
	}
	s.engine.Primary.Close()
	s.err = errors.Join(s.err, s.closeData(how), s.removeTempDir())
	close(s.dataClosed)
	s.background.Wait()
	s.stopTraces()
}

// drain returns when no command is running or can start.
func (s *Server) drain() {
	s.eachConnection((*connection).Drain)
	abortTimer := time.AfterFunc(drainTimeout, func() { s.eachConnection((*connection).Abort) })
	defer abortTimer.Stop()
	s.connected.Wait()
}

func (s *Server) closeData(how engine.Shutdown) error {
	if how.NoSnapshot || s.tempDir != "" {
		return s.db.CloseWithoutSnapshot()
	}
	err := s.db.Close()
	if err != nil && how.Force {
		s.log.Error("stopping in spite of an error, as SHUTDOWN FORCE asks", "error", err)
		return nil
	}
	return err
}

func (s *Server) removeTempDir() error {
	if s.tempDir == "" {
		return nil
	}
	return os.RemoveAll(s.tempDir)
}
