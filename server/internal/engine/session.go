package engine

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/acl"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/downstream"
	"github.com/yoredb/yore/server/internal/socket"
	"github.com/yoredb/yore/server/internal/stats"
	"github.com/yoredb/yore/store/keyspace"
)

// A Peer is the client's end of a session. Closing, Left, Abort, Send and Stats may
// be called from any goroutine; the rest only from the session's own.
type Peer interface {
	// SetAuthenticated says whether the client still has a password to give.
	SetAuthenticated(ok bool)
	// CloseAfterReply ends the session once its replies are delivered.
	CloseAfterReply()
	// Abort ends the session now.
	Abort()
	// Closing reports whether the session has been told to end.
	Closing() bool
	// Left is like Closing, but also checks whether the client has hung up.
	Left() bool
	// Watch delivers the replies so far, and closes gone if the session ends
	// before stop is called. Until then no reply may be written.
	Watch() (gone <-chan struct{}, stop func())
	// Send queues frames that answer no command, and never waits. From resp.LargeSize up
	// it keeps them rather than a copy, so they must never change.
	Send(frames []byte)
	// Flush delivers the replies so far, and then the frames that were sent meanwhile.
	Flush()
	Stats() socket.Stats
	// Shutdown delivers the earlier replies, stops the server and ends the session.
	Shutdown(how Shutdown) error
}

// A Shutdown says how a server stops.
type Shutdown struct {
	NoSnapshot bool
	Force      bool // a failure to snapshot is not an error
}

// An Origin says where a client is.
type Origin struct {
	Addr, LocalAddr string
	Host            string // names the client in history until it names itself
	Unix, TLS       bool
}

// detached is the Peer of a session that has no connection. Its blocking commands time out at
// once, because nothing could interrupt them.
type detached struct{}

func (detached) SetAuthenticated(bool)            {}
func (detached) CloseAfterReply()                 {}
func (detached) Abort()                           {}
func (detached) Closing() bool                    { return false }
func (detached) Left() bool                       { return false }
func (detached) Watch() (<-chan struct{}, func()) { return nil, func() {} }
func (detached) Send([]byte)                      {}
func (detached) Flush()                           {}
func (detached) Stats() socket.Stats              { return socket.Stats{} }
func (detached) Shutdown(Shutdown) error {
	return command.Error("ERR SHUTDOWN needs a connection")
}

// A Session is one client's state, and runs that client's commands. Its methods belong
// to one goroutine unless they say otherwise.
//
// Each feature that keeps state on a connection is a part with its own type and file.
type Session struct {
	engine  *Engine
	table   *command.Table
	Peer    Peer
	Origin  Origin
	ID      int64
	created int64

	// The running command.
	call       Call
	tx         *keyspace.Tx
	request    kv.Request
	runHandler func() error             // s.handle, bound once so that no command allocates it
	runBody    func(*keyspace.Tx) error // s.enter, likewise
	seen       int64                    // the time of the latest commit that its reply may depend on
	committed  bool                     // that commit is its own
	replyStart int                      // where its reply begins in the buffer
	keys       command.KeyList
	recordAs   string   // the name that history gives it, if not its own
	afterTx    []func() // see Call.OutsideTx
	Probe      *Probe   // nil unless a StatelessSession has set one
	applier    *Applier // nil unless the session is an Applier's
	failure    error    // the cause of the latest error reply

	// The parts.
	Auth          Auth
	Routing       Router
	Multi         Multi
	Blocking      Blocker
	Pending       PendingReplies
	events        eventEmitter
	Outbox        Outbox
	Subscriptions Subscriptions
	Tracking      Tracking
	Monitor       Monitor
	Muting        Muting
	Stopwatch     Stopwatch
	Handshake     downstream.Handshake
	counters      stats.SessionCounters

	paused     atomic.Bool            // CLIENT PAUSE is holding back its command
	replica    atomic.Bool            // it has been answered a PSYNC or SYNC
	hangUp     atomic.Pointer[func()] // set if the session applies a primary's stream; ends that connection
	lastActive atomic.Int64

	// mu guards Profile and Tracking.Client. Only this session writes them, so it may
	// read them without the lock.
	mu      sync.Mutex
	Profile Profile
}

// A Profile is what a client has chosen for itself.
type Profile struct {
	DB, Protocol        int
	account             *acl.Account // never nil
	User, Name          string
	LibName, LibVersion string
	NoEvict, NoTouch    bool
}

// Open starts a session that writes its replies to out. peer is nil if there is
// no connection. The caller must Close the session.
func (e *Engine) Open(out *resp.Writer, origin Origin, peer Peer) *Session {
	if peer == nil {
		peer = detached{}
	}
	s := &Session{engine: e, table: e.Table, Peer: peer, Origin: origin, tx: e.store.NewTx()}
	s.call.init(s, out)
	out.SetBudget(&e.ReplyMemory)
	s.bindParts()
	s.runHandler, s.runBody, s.tx.Owner = s.handle, s.enter, s
	s.Subscriptions.Subscriber.Send = peer.Send
	s.tx.NoWait = true
	s.Tick()
	s.created = s.lastActive.Load()
	s.Reset()

	e.mu.Lock()
	defer e.mu.Unlock()
	e.lastID++
	s.ID = e.lastID
	e.sessions[s.ID] = s
	e.closed.Counters[stats.ConnectionsReceived]++
	return s
}

func (s *Session) bindParts() {
	s.Auth.session = s
	s.Routing.session = s
	s.Multi.session = s
	s.Blocking.session = s
	s.Pending.session = s
	s.events.session = s
	s.Outbox.session = s
	s.Subscriptions.session = s
	s.Tracking.session = s
	s.Monitor.session = s
	s.Stopwatch.session = s
}

// Close hands the session's counts to the engine.
func (s *Session) Close() {
	s.Subscriptions.UnsubscribeAll()
	s.Tracking.Stop()
	s.Monitor.SetMonitoring(false)
	s.Multi.Reset()
	s.call.Out.SetBudget(nil)
	e := s.engine
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.sessions, s.ID)
	s.addCountsTo(&e.closed)
}

// Connected reports whether there is a client to wait for and to send to.
func (s *Session) Connected() bool {
	_, alone := s.Peer.(detached)
	return !alone
}

// Tick reads the clock for the commands that have just arrived.
func (s *Session) Tick() { s.lastActive.Store(s.engine.store.Tick()) }

// Reset returns to the state of a new connection.
func (s *Session) Reset() {
	s.Monitor.SetMonitoring(false)
	s.Muting, s.Routing.ReadOnly = Muting{}, false
	s.EditProfile(func(p *Profile) { p.NoEvict, p.NoTouch = false, false })
	s.Multi.Reset()
	s.Auth.setUser(acl.DefaultUser, anonymous)
	s.Auth.TryDefaultUser()
	s.EditProfile(func(p *Profile) { p.DB, p.Protocol, p.Name = 0, 2, "" })
}

// EditProfile changes the profile, and what follows from it.
func (s *Session) EditProfile(change func(*Profile)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.Profile)
	s.call.Out.SetProtocol(s.Profile.Protocol)
	s.Subscriptions.Subscriber.SetProtocol(s.Profile.Protocol)
	s.tx.NoTouch = s.Profile.NoTouch
	s.request.Client = s.Profile.clientName(s.Origin)
}

func (p *Profile) clientName(origin Origin) string { return p.User + "@" + cmp.Or(p.Name, origin.Host) }

// ClientName returns who the session's writes are attributed to in history.
func (s *Session) ClientName() string { return s.request.Client }
