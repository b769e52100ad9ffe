package command

import (
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/server/internal/cluster"
	"github.com/yoredb/yore/server/internal/hll"
	"github.com/yoredb/yore/server/internal/pubsub"
	"github.com/yoredb/yore/server/internal/script"
	"github.com/yoredb/yore/server/internal/tracking"
	"github.com/yoredb/yore/store/keyspace"
)

// Config is what an Engine is made from.
type Config struct {
	DB       *persistence.DB
	Settings settings.Values
	Access   *Access
	Log      *slog.Logger
	Cluster  Cluster // nil on a single server
	Tracer   Tracer  // nil if traces are off
	// Apply puts changed settings into effect. Calls come one at a time, with
	// no lock of the store held.
	Apply func(*settings.Values)
}

// An Engine is what the sessions of one server share. It is safe for
// concurrent use.
type Engine struct {
	table   *table
	db      *persistence.DB
	store   *keyspace.Store
	access  *Access
	log     *slog.Logger
	cluster Cluster       // nil on a single server
	node    *cluster.Node // the same, unless a test stands in for it
	tracer  Tracer        // nil if traces are off
	started int64
	runID   string

	interests interests
	scripting scripting
	broker    *pubsub.Broker
	tracked   *tracking.Table
	notifier  notifier

	hllCounter hll.Counter

	alerts   alertSet
	epoch    time.Time // of stopwatches, which follow the real clock
	slowlog  slowlog
	spikes   spikeLog
	monitors monitors
	pause    pause

	settings atomic.Pointer[settings.Values] // replaced, never edited
	applying sync.Mutex                      // held around apply, which takes the store's locks
	apply    func(*settings.Values)

	mu       sync.Mutex // taken after the store's locks and before a session's
	sessions map[int64]*Session
	lastID   int64
	retired  totals // of the sessions that have closed
	baseline totals // as of CONFIG RESETSTAT
	gauges   gauges
}

// NewEngine returns an engine with no sessions. It starts no goroutine.
func NewEngine(cfg Config) *Engine {
	var id [20]byte
	rand.Read(id[:])
	e := &Engine{
		table:    newTable(families),
		db:       cfg.DB,
		store:    cfg.DB.Store(),
		broker:   pubsub.NewBroker(cfg.DB.Wait),
		access:   cfg.Access,
		log:      cfg.Log,
		tracer:   cfg.Tracer,
		cluster:  cfg.Cluster,
		started:  cfg.DB.Store().Tick(),
		runID:    hex.EncodeToString(id[:]),
		epoch:    time.Now(),
		apply:    cfg.Apply,
		sessions: make(map[int64]*Session),
		retired:  newTotals(),
	}
	if e.node, _ = cfg.Cluster.(*cluster.Node); e.node != nil {
		e.broker.Forward = e.forward
	}
	e.interests.observe(e.store)
	e.notifier.broker, e.notifier.observation = e.broker, e.store.Observe(&e.notifier)
	e.notifier.follow(cfg.Settings.KeyspaceEvents)
	e.scripting.runtime = script.New(cfg.Log)
	e.tracked = tracking.NewTable(e.store, e.broker)
	e.settings.Store(&cfg.Settings)
	e.followThresholds()
	e.gauges.sampledAt = e.started
	return e
}

// Settings returns the present settings, which must not be changed.
func (e *Engine) Settings() *settings.Values { return e.settings.Load() }

// applySettings puts the latest settings into effect.
func (e *Engine) applySettings() {
	e.applying.Lock()
	defer e.applying.Unlock()
	e.followThresholds()
	e.apply(e.Settings())
	e.notifier.follow(e.Settings().KeyspaceEvents)
	e.tracked.Trim(e.Settings().TrackingMaxKeys)
}

// openSessions returns the sessions that are not closing, oldest first.
func (e *Engine) openSessions() []*Session {
	e.mu.Lock()
	all := slices.Collect(maps.Values(e.sessions))
	e.mu.Unlock()
	all = slices.DeleteFunc(all, func(s *Session) bool { return s.peer.Closing() })
	slices.SortFunc(all, func(a, b *Session) int { return cmp.Compare(a.id, b.id) })
	return all
}
