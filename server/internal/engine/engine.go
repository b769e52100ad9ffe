package engine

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
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/server/internal/cluster"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/downstream"
	"github.com/yoredb/yore/server/internal/pubsub"
	"github.com/yoredb/yore/server/internal/script"
	"github.com/yoredb/yore/server/internal/stats"
	"github.com/yoredb/yore/server/internal/tracking"
	"github.com/yoredb/yore/store/keyspace"
)

// Config is what an Engine is made from.
type Config struct {
	Commands *command.Table
	DB       *persistence.DB
	Settings settings.Values
	Access   *Access
	Log      *slog.Logger
	Cluster  Cluster           // nil on a single server
	Tracer   Tracer            // nil if traces are off
	Backup   *objstore.Counter // the DB's store; nil without a backup
	// Apply puts changed settings into effect. Calls come one at a time, with
	// no lock of the store held.
	Apply func(*settings.Values)
}

// An Engine is what the sessions of one server share. It is safe for
// concurrent use.
type Engine struct {
	Table    *command.Table
	DB       *persistence.DB
	store    *keyspace.Store
	Access   *Access
	Log      *slog.Logger
	Cluster  Cluster             // nil on a single server
	Node     *cluster.Node       // the same, unless a test stands in for it
	Upstream Upstream            // nil in a cluster; set before the first session
	Primary  *downstream.Primary // serves replicas; has none in a cluster
	tracer   Tracer              // nil if traces are off
	backup   *objstore.Counter   // nil without a backup
	Started  int64
	RunID    string

	watchTable  watchTable
	Scripting   scripting
	Broker      *pubsub.Broker
	TrackedKeys *tracking.Table
	notifier    notifier

	alerts   alertSet
	epoch    time.Time // of stopwatches, which follow the real clock
	SlowLog  stats.SlowLog
	Spikes   stats.SpikeLog
	monitors monitors
	pause    pause

	ReplyMemory ReplyMemory

	settings atomic.Pointer[settings.Values] // replaced, never edited
	applying sync.Mutex                      // held around apply, which takes the store's locks
	apply    func(*settings.Values)

	mu       sync.Mutex // taken after the store's locks and before a session's
	sessions map[int64]*Session
	lastID   int64
	closed   stats.Totals // of the sessions that have closed
	baseline stats.Totals // as of CONFIG RESETSTAT
	gauges   stats.Gauges
}

// New returns an engine with no sessions. It starts no goroutine.
func New(cfg Config) *Engine {
	var id [20]byte
	rand.Read(id[:])
	if cfg.Settings.BudgetFollowsDisk() {
		cfg.Settings.HistoryMaxBytes = cfg.DB.Stats().MaxHistoryBytes // so that CONFIG GET gives the real number
	}
	e := &Engine{
		Table:    cfg.Commands,
		DB:       cfg.DB,
		store:    cfg.DB.Store(),
		Broker:   pubsub.NewBroker(cfg.DB.Wait),
		Access:   cfg.Access,
		Log:      cfg.Log,
		tracer:   cfg.Tracer,
		backup:   cfg.Backup,
		Cluster:  cfg.Cluster,
		Started:  cfg.DB.Store().Tick(),
		RunID:    hex.EncodeToString(id[:]),
		epoch:    time.Now(),
		apply:    cfg.Apply,
		sessions: make(map[int64]*Session),
		closed:   stats.NewTotals(),
	}
	e.settings.Store(&cfg.Settings)
	e.Primary, e.Broker.Forward = downstream.New(cfg.DB, cfg.Log, e.Settings), e.forwardToReplicas
	if e.Node, _ = cfg.Cluster.(*cluster.Node); e.Node != nil {
		e.Broker.Forward = e.forward
	}
	e.watchTable.observe(e.store)
	e.notifier.broker, e.notifier.observation = e.Broker, e.store.Observe(&e.notifier)
	e.notifier.configure(cfg.Settings.KeyspaceEvents)
	e.Scripting.Runtime = script.New(cfg.Log)
	e.TrackedKeys = tracking.NewTable(e.store, e.Broker)
	e.applyThresholds()
	e.gauges.SampledAt = e.Started
	return e
}

// Settings returns the present settings, which must not be changed.
func (e *Engine) Settings() *settings.Values { return e.settings.Load() }

// ApplySettings puts the latest settings into effect.
func (e *Engine) ApplySettings() {
	e.applying.Lock()
	defer e.applying.Unlock()
	e.applyThresholds()
	e.apply(e.Settings())
	e.notifier.configure(e.Settings().KeyspaceEvents)
	e.TrackedKeys.Trim(e.Settings().TrackingMaxKeys)
}

// OpenSessions returns the sessions that are not closing, oldest first.
func (e *Engine) OpenSessions() []*Session {
	e.mu.Lock()
	all := slices.Collect(maps.Values(e.sessions))
	e.mu.Unlock()
	all = slices.DeleteFunc(all, func(s *Session) bool { return s.Peer.Closing() })
	slices.SortFunc(all, func(a, b *Session) int { return cmp.Compare(a.ID, b.ID) })
	return all
}

// SwapSettings publishes new settings, unless another client has replaced old meanwhile.
// The caller must then call ApplySettings and ApplyUserSettings.
func (e *Engine) SwapSettings(old, values *settings.Values) bool {
	return e.settings.CompareAndSwap(old, values)
}
