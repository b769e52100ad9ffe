package engine

import (
	"slices"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/tracking"
)

// Tracking is the part of a session that implements client-side caching.
type Tracking struct {
	session *Session

	Client  *tracking.Client // nil while tracking is off; written under Session.mu
	caching caching
}

// A caching is the choice that CLIENT CACHING makes for the next command, or for the
// next transaction. Further CLIENT commands do not use it up.
type caching struct{ chosen, used bool }

// expireCaching drops a CLIENT CACHING choice once it has been used. It is called before each
// command while there is one. cmd may be nil.
func (t *Tracking) expireCaching(cmd *command.Command) {
	switch {
	case t.session.call.Tx != nil || t.session.Multi.queue.Load() != nil:
	case t.caching.used:
		t.caching = caching{}
	default:
		t.caching.used = cmd == nil || cmd.RecordedAs != "client"
	}
}

// renewCaching undoes expireCaching, for a command that has not run and is about to start again.
func (t *Tracking) renewCaching() {
	if t.session.Multi.queue.Load() == nil {
		t.caching.used = false
	}
}

// trackReads remembers the keys of the command that is about to run, whose locks are held. A
// script's declared keys are added at its first read. Reads of the past are not tracked,
// because their results never change.
func (t *Tracking) trackReads(keys [][]byte) {
	c := &t.session.call
	o := t.Client.Options()
	if !c.Cmd.Has(command.ReadOnly) || !c.Cmd.NeedsTx() || c.Cmd.ACL&command.ACLScripting != 0 || c.Tx != c.Session.tx ||
		o.Broadcast() || o.OptIn && !t.caching.chosen || o.OptOut && t.caching.chosen {
		return
	}
	if r := &c.Engine.Scripting.run; c.Scripts.inScript() && len(r.untracked) > 0 {
		keys, r.untracked = slices.Concat(r.untracked, keys), nil
	}
	for _, key := range keys {
		c.Engine.TrackedKeys.Remember(t.Client, key)
	}
	c.Engine.TrackedKeys.Trim(c.Engine.Settings().TrackingMaxKeys)
}

// Stop turns tracking off.
func (t *Tracking) Stop() {
	if t.Client != nil {
		t.session.engine.TrackedKeys.Stop(t.Client)
		t.setTracker(nil)
	}
	t.caching = caching{}
}

func (t *Tracking) setTracker(c *tracking.Client) {
	t.session.mu.Lock()
	defer t.session.mu.Unlock()
	t.Client = c
}

// sharedTracker may be called from any goroutine.
func (t *Tracking) sharedTracker() *tracking.Client {
	t.session.mu.Lock()
	defer t.session.mu.Unlock()
	return t.Client
}

// RedirectTo returns the target for invalidations that another session is to receive.
func (e *Engine) RedirectTo(id int64) (*tracking.Redirect, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	s := e.sessions[id]
	if s == nil || s.Peer.Closing() {
		return nil, command.Error("ERR The client ID you want redirect to does not exist")
	}
	return &tracking.Redirect{ID: id, To: &s.Subscriptions.Subscriber, Gone: s.Peer.Closing}, nil
}

// RedirectID returns the client that gets the invalidations: -1 without tracking, and 0
// without a redirect.
func RedirectID(o *tracking.Options) int64 {
	switch {
	case o == nil:
		return -1
	case o.Redirect == nil:
		return 0
	}
	return o.Redirect.ID
}

// Start turns tracking on, or changes its options.
func (t *Tracking) Start(o *tracking.Options) {
	c := &t.session.call
	if t.Client == nil {
		t.setTracker(c.Engine.TrackedKeys.Start())
	}
	c.Engine.TrackedKeys.Set(t.Client, o)
	if c.Tx != nil {
		c.Tx.Reobserve()
	}
}

// ChooseCaching records a CLIENT CACHING, which applies to the next command or transaction.
func (t *Tracking) ChooseCaching() {
	t.caching = caching{chosen: true, used: t.session.call.Tx != nil}
}

// CachingChosen reports whether a CLIENT CACHING is in force.
func (t *Tracking) CachingChosen() bool { return t.caching.chosen }
