// Package server runs Yore behind the Redis protocol, as the yore program does
// and as any Go program may.
//
// This package knows listeners, connections and the order in which things start
// and stop. Commands run in internal/engine, and their handlers are under internal/command.
//
//	listener → socket.Guard → redcon → connection → engine.Session → store
//	  socket ← socket.Guard ← the commit watermark ←──────┘
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/internal/version"
	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/server/internal/cluster"
	"github.com/yoredb/yore/server/internal/command/all"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/httpapi"
	"github.com/yoredb/yore/server/internal/socket"
	"github.com/yoredb/yore/server/internal/telemetry"
	"github.com/yoredb/yore/server/internal/upstream"
)

// Options configure a server. The zero value is that of a bare "yore serve".
type Options struct {
	// Settings are named as the flags of "yore serve" are, without the dashes.
	Settings map[string]string
	// Logger receives what passes the loglevel setting. Nil is slog.Default.
	Logger *slog.Logger
	// Listener, if set, replaces the settings bind and port. The server closes
	// it, also if Start fails.
	Listener net.Listener

	machine *machine.Machine // nil is the real one
}

// A Server is a running Yore. Its methods are safe for concurrent use.
type Server struct {
	log       *slog.Logger
	level     slog.LevelVar
	machine   *machine.Machine
	listeners []net.Listener
	order     *socket.Order // of the requests on all listeners; may be nil
	tempDir   string        // the data folder, if it is to be removed
	maxMemory int64         // as last applied
	db        *persistence.DB
	backup    *objstore.Counter // nil without backup-url
	engine    *engine.Engine
	node      *cluster.Node      // nil unless cluster-enabled
	follower  *upstream.Follower // nil with cluster-enabled
	web       *httpapi.Server    // nil without http-port
	tracer    *telemetry.Tracer  // nil without trace-endpoint

	mu          sync.Mutex
	connections map[*connection]struct{}
	clients     int64            // connections that were not turned away
	connected   sync.WaitGroup   // counts connections; rises only under mu, before stopping
	resumed     chan *connection // see resumeListener

	loadEnded chan struct{} // closed after loadErr is set
	loadErr   error
	afterLoad func() // may be nil; runs before the first command that needs the data

	background sync.WaitGroup // the accept loops, housekeeping and the sampler
	stopping   chan struct{}  // closed under mu, when no more connections are taken
	dataClosed chan struct{}  // closed when the data folder is free
	stopped    chan struct{}  // closed last, after err is set
	err        error
}

// Start listens, loads the data, and returns a server that is taking commands. During a long
// load, clients can connect, and commands that need the data get the error LOADING.
func Start(opts Options) (*Server, error) { return StartContext(context.Background(), opts) }

// StartContext is Start with a way to give up. If ctx ends or a client sends SHUTDOWN before the
// data has loaded, it leaves the data as it is, and returns an error that wraps ctx's error or
// context.Canceled. Once it has returned, ctx has no effect.
func StartContext(ctx context.Context, opts Options) (*Server, error) {
	s := &Server{
		machine:     cmp.Or(opts.machine, machine.Real()),
		connections: make(map[*connection]struct{}),
		resumed:     make(chan *connection),
		loadEnded:   make(chan struct{}),
		stopping:    make(chan struct{}),
		dataClosed:  make(chan struct{}),
		stopped:     make(chan struct{}),
	}
	s.log = filtered(opts.Logger, &s.level)
	if opts.Listener != nil {
		s.listeners = append(s.listeners, opts.Listener)
	}
	if err := s.open(opts.Settings); err != nil {
		s.closeListeners()
		s.stopHTTP()
		s.stopTraces()
		return nil, errors.Join(err, s.removeTempDir())
	}

	s.engine.BeginLoading()
	if err := s.load(ctx); err != nil {
		s.beginStop(engine.Shutdown{NoSnapshot: true})
		stopErr := s.Wait()
		if stopErr != nil && errors.Is(err, context.Canceled) {
			return nil, stopErr // or it would pass for a clean stop
		}
		return nil, errors.Join(err, stopErr)
	}

	addresses := make([]string, len(s.listeners))
	for i, l := range s.listeners {
		addresses[i] = l.Addr().String()
	}
	s.log.Info("ready to accept connections", "addresses", addresses,
		"dir", s.engine.Settings().Dir, "keys", s.db.Store().Len(), "version", version.String())
	return s, nil
}

// open does all that comes before the load, so that a taken port or a locked folder fails at once.
func (s *Server) open(given map[string]string) error {
	values, err := settings.Parse(given)
	if err != nil {
		return err
	}
	s.level.Set(values.LogLevel)
	s.reportPersistence(&values)
	s.setMaxMemory(values.MaxMemory)
	s.fitMaxClients(&values)
	s.startTraces(&values)
	if err := s.listen(&values); err != nil {
		return err
	}
	if err := s.listenHTTP(&values); err != nil {
		return err
	}
	commands := all.Table()
	access, err := engine.LoadAccess(commands, &values, s.log)
	if err != nil {
		return err
	}
	if values.Ephemeral {
		if s.tempDir, err = os.MkdirTemp("", "yore-"); err != nil {
			return fmt.Errorf("cannot make a temporary data folder: %w", err)
		}
		values.Dir = s.tempDir
	}
	if values.Dir, err = filepath.Abs(values.Dir); err != nil {
		return fmt.Errorf("cannot find the data folder: %w", err)
	}
	if err := s.openBackup(&values); err != nil {
		return err
	}
	cfg := engine.Config{Commands: commands, Access: access, Settings: values, Log: s.log, Tracer: s.commandTracer(), Backup: s.backup, Apply: s.apply}
	if values.ClusterEnabled {
		return s.openInCluster(cfg)
	}
	if err := cluster.RefuseMember(s.machine.FS, values.Dir); err != nil {
		return err
	}
	if s.db, err = s.lockFolder(&values); err != nil {
		return err
	}
	cfg.DB = s.db
	s.engine = engine.New(cfg)
	s.engine.SetUsableMemory(s.usableMemory())
	s.addFollower()
	return nil
}

// apply passes changed settings to the components that keep their own copy.
func (s *Server) apply(values *settings.Values) {
	s.level.Set(values.LogLevel)
	if values.MaxMemory != s.maxMemory {
		s.setMaxMemory(values.MaxMemory)
	}
	s.db.Configure(s.dbOptions(values))
}

func (s *Server) dbOptions(v *settings.Values) storage.Options {
	opts := storage.OptionsFrom(v)
	opts.Logger, opts.OnSnapshot = s.log, s.traceSnapshot
	opts.Backup = s.backupOptions(v)
	return opts
}

// Addr returns the first address that the server listens on: a host and port,
// or the path of the Unix socket if there is no other.
func (s *Server) Addr() string { return s.listeners[0].Addr().String() }

func (s *Server) housekeepUntilStopping() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.housekeep()
		case <-s.engine.DeliveryDue():
			s.engine.Deliver()
		case <-s.stopping:
			return
		}
	}
}

// sampleUntilStopping is separate from housekeeping, since a sample waits for any script to end.
func (s *Server) sampleUntilStopping() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.engine.Sample()
		case <-s.stopping:
			return
		}
	}
}

// housekeep does the periodic work: it times out blocked and idle clients, enforces output limits
// and suspends idle connections. It never waits for the store.
func (s *Server) housekeep() {
	s.engine.TimeOutWaiters()
	s.engine.Primary.Housekeep()
	now := s.db.Store().Tick()
	timeout := s.engine.Settings().Timeout
	s.eachConnection(func(c *connection) {
		c.enforceSoftLimit(now)
		c.enforceTimeout(timeout, now)
		c.suspendIfIdle(now)
	})
}
