package command

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/resp"
	"github.com/yoredb/yore/server/internal/acl"
	"github.com/yoredb/yore/server/internal/pubsub"
	"github.com/yoredb/yore/server/internal/socket"
	"github.com/yoredb/yore/server/internal/tracking"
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
	// Left is Closing that also looks whether the client has hung up.
	Left() bool
	// Watch delivers the replies so far, and closes gone if the session ends
	// before stop is called. Until then no reply may be written.
	Watch() (gone <-chan struct{}, stop func())
	// Send queues a copy of frames that answer no command, and never waits.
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

// detached is the peer of a session without a connection. Nobody could end its
// wait, so its blocking commands time out at once.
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
	return replyError("ERR SHUTDOWN needs a connection")
}

// A Session is one client's state. Its methods belong to one goroutine.
type Session struct {
	engine  *Engine
	peer    Peer
	origin  Origin
	id      int64
	created int64

	call       Call
	tx         *keyspace.Tx
	request    kv.Request
	runHandler func() error             // s.handle, bound once
	runBody    func(*keyspace.Tx) error // s.enter, bound once
	seen       int64                    // the latest commit that the running command may reflect
	committed  bool                     // that commit is its own
	replyStart int                      // where its reply begins
	routing    routing
	keys       keyList
	elements   [][]byte // storage for Warm
	unsettled  []span
	afterTx    []func() // see Call.outsideTx
	tally      *tally   // of lastCommand

	watched watches
	queue   atomic.Pointer[queue]  // set between MULTI and EXEC
	waiter  atomic.Pointer[waiter] // set while it is blocked
	blocked *waiter                // what the running command has become, even if that has ended
	toServe []*interest            // see serveWaiters
	turn    turn

	probe   *Probe // of the running command, if a visitor has set one
	failure error  // behind the latest error reply

	stopwatch  stopwatch
	muting     muting
	traced     []byte      // lines that monitors have yet to be shown
	monitoring atomic.Bool // it is a monitor
	held       atomic.Bool // by CLIENT PAUSE

	subscriber pubsub.Subscriber
	subscribed bool // subscriber.Listening(), for this session alone
	outbox     outbox
	caching    caching

	lastActive  atomic.Int64
	lastCommand atomic.Pointer[command]

	// Other sessions read what follows under mu. This one writes it under mu,
	// and so may read it without.
	mu      sync.Mutex
	profile profile
	tracker *tracking.Client // nil while tracking is off
	tallies map[*command]*tally
	errors  map[string]int64
}

// A profile is what a client has chosen for itself.
type profile struct {
	db, protocol        int
	account             *acl.Account // never nil
	user, name          string
	libName, libVersion string
	noEvict             bool
}

// A Call is what a handler works with.
type Call struct {
	*Session
	Tx  *keyspace.Tx // nil outside a transaction; see scope
	Out *resp.Writer

	cmd       *command
	argv      [][]byte
	outer     *kv.Request  // what Tx was run with
	body      func() error // what it runs
	admitted  bool         // outer covers every nested command; see store.Request.Admitted
	readyKey  []byte       // see mayTake
	asked     acl.Request  // see ask
	askedRefs []keyRef
	notes     notes
	scratch   [32]byte // room to format a number without allocating
}

// Open starts a session that writes its replies to out. peer is nil if there is
// no connection. The caller must Close the session.
func (e *Engine) Open(out *resp.Writer, origin Origin, peer Peer) *Session {
	if peer == nil {
		peer = detached{}
	}
	s := &Session{engine: e, peer: peer, origin: origin, tx: e.store.NewTx(), tallies: make(map[*command]*tally)}
	s.call = Call{Session: s, Out: out}
	s.runHandler, s.runBody, s.tx.Owner = s.handle, s.enter, s
	s.subscriber.Send = peer.Send
	s.tx.NoWait = true
	s.Tick()
	s.created = s.lastActive.Load()
	s.reset()

	e.mu.Lock()
	defer e.mu.Unlock()
	e.lastID++
	s.id = e.lastID
	e.sessions[s.id] = s
	e.retired.counters[connectionsReceived]++
	return s
}

// Close hands the session's counts to the engine.
func (s *Session) Close() {
	s.unsubscribeAll()
	s.stopTracking()
	s.setMonitoring(false)
	s.endTransaction()
	e := s.engine
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.sessions, s.id)
	e.retired.add(s)
}

// connected reports whether there is a client to wait for and to send to.
func (s *Session) connected() bool {
	_, alone := s.peer.(detached)
	return !alone
}

// Tick reads the clock for the commands that have just arrived.
func (s *Session) Tick() { s.lastActive.Store(s.engine.store.Tick()) }

// reset returns to the state of a new connection.
func (s *Session) reset() {
	s.setMonitoring(false)
	s.muting, s.routing.readOnly = muting{}, false
	s.edit(func(p *profile) { p.noEvict = false })
	s.endTransaction()
	s.become(acl.DefaultUser, nobody)
	s.admitStranger()
	s.edit(func(p *profile) { p.db, p.protocol, p.name = 0, 2, "" })
}

// edit changes the profile, and what follows from it.
func (s *Session) edit(change func(*profile)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.profile)
	s.call.Out.SetProtocol(s.profile.protocol)
	s.subscriber.SetProtocol(s.profile.protocol)
	s.request.Client = s.profile.user + "@" + cmp.Or(s.profile.name, s.origin.Host)
}

// now returns the store's time, which stands still inside a transaction.
func (c *Call) now() int64 {
	if c.Tx != nil {
		return c.Tx.Now()
	}
	return c.engine.store.Tick()
}

// nowMilli is now in the unit of deadlines.
func (c *Call) nowMilli() int64 { return c.now() / 1e6 }

// outsideTx runs fn, which takes the store's locks: at once if no transaction
// is running, and otherwise when that has ended.
func (c *Call) outsideTx(fn func()) {
	if c.Tx == nil {
		fn()
	} else {
		c.afterTx = append(c.afterTx, fn)
	}
}

// bulkOrNull writes a value that may be missing.
func (c *Call) bulkOrNull(value []byte, found bool) {
	if found {
		c.Out.Bulk(value)
	} else {
		c.Out.Null()
	}
}

// textField and intField write one pair of a map.
func (c *Call) textField(name, value string) {
	c.Out.BulkString(name)
	c.Out.BulkString(value)
}

func (c *Call) intField(name string, value int64) {
	c.Out.BulkString(name)
	c.Out.Int(value)
}
