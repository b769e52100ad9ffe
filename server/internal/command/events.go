package command

import (
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/pubsub"
	"github.com/yoredb/yore/store/keyspace"
)

// Keyspace notifications are worked out from the steps that a command took in the
// store. Those alone give expired, keymiss, new, expire, persist and del; a write gets
// the name in the command's entry. For example, LPOP of a last element:
//
//	Emptied q, Deleted q   →   lpop q, del q
//
// A handler speaks up only where steps and entry cannot tell: see Call.notes.

// An event is what a command's writes are announced as.
type event struct {
	class settings.Events
	name  string

	from   string // for the key that it moved from, which then gets no del
	anew   bool   // it counts as new even where it replaces a key
	misses bool   // though it writes, the absent keys that it looked up are misses
}

func genericEvent(name string) event { return event{class: settings.GenericEvents, name: name} }
func stringEvent(name string) event  { return event{class: settings.StringEvents, name: name} }
func listEvent(name string) event    { return event{class: settings.ListEvents, name: name} }
func setEvent(name string) event     { return event{class: settings.SetEvents, name: name} }
func hashEvent(name string) event    { return event{class: settings.HashEvents, name: name} }
func zsetEvent(name string) event    { return event{class: settings.ZSetEvents, name: name} }
func streamEvent(name string) event  { return event{class: settings.StreamEvents, name: name} }

// arrival is the event of a command that brings a whole key from elsewhere.
func arrival(from, name string) event {
	return event{class: settings.GenericEvents, name: name, from: from, anew: true}
}

func (e event) withMisses() event {
	e.misses = true
	return e
}

var (
	expiredEvent = event{class: settings.ExpiredEvents, name: "expired"}
	evictedEvent = event{class: settings.EvictedEvents, name: "evicted"}
	newEvent     = event{class: settings.NewKeyEvents, name: "new"}
	missEvent    = event{class: settings.KeyMissEvents, name: "keymiss"}
	noEvent      = event{}
	onlyMisses   = event{misses: true}
)

// notes are what the running handler has said about its events.
type notes struct {
	name   string // in place of the entry's
	timed  bool   // its writes were given a deadline
	missed []string
	stated []statement
}

type statement struct {
	event
	key string
}

// nameEvent names the event of a command that has a choice of them.
func (c *Call) nameEvent(name string) {
	if c.Tx.Tracing() {
		c.notes.name = name
	}
}

// noteDeadline says that the command's writes come with a deadline.
func (c *Call) noteDeadline() { c.notes.timed = c.Tx.Tracing() }

// notify states an event, whether or not the key changes. A handler that states one
// states all but new and del, in order.
func (c *Call) notify(e event, key []byte) {
	if c.Tx.Tracing() {
		c.notes.stated = append(c.notes.stated, statement{e, string(key)})
	}
}

// notifyIfAbsent states a miss, for a command only some of whose lookups count.
func (c *Call) notifyIfAbsent(keys ...[]byte) {
	if !c.Tx.Tracing() {
		return
	}
	for _, key := range keys {
		if c.Tx.Kind(key) == kv.None {
			c.notes.missed = append(c.notes.missed, string(key))
		}
	}
}

// announceTurn is announce for a command that the session has tried for a waiter.
func (s *Session) announceTurn(w *waiter, db int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	s.announce(&w.call, db)
}

// announce stages the events of the command that has just run in the session's transaction.
func (s *Session) announce(c *Call, db int) {
	steps, said, e := s.tx.Steps(), c.notes, c.cmd.event
	c.notes = notes{}
	misses := e.misses || c.cmd.is(readOnly) && !c.cmd.quiet
	writes := steps[:0]
	for _, step := range steps {
		switch {
		case step.Kind == kv.Expired:
			s.emit(expiredEvent, step.DB, step.Key)
		case step.Kind != kv.Missed:
			writes = append(writes, step)
		case misses:
			s.emit(missEvent, step.DB, step.Key)
		}
	}
	for _, key := range said.missed {
		s.emit(missEvent, db, key)
	}
	if said.name != "" {
		e.name = said.name
	}
	if c.cmd.keyStep != 2 { // each pair of MSET is a write of its own, but a string's patches are one
		writes = slices.Compact(writes)
	}
	switch {
	case c.cmd.quiet:
	case len(said.stated) > 0:
		s.emitStated(said.stated, db, writes)
	case e.anew:
		s.emitArrivals(e, writes)
	default:
		s.emitWrites(e, said.timed, writes)
	}
}

func (s *Session) emitWrites(e event, timed bool, writes []kv.Step) {
	for _, step := range writes {
		switch step.Kind {
		case kv.Created:
			s.emit(newEvent, step.DB, step.Key)
		case kv.Written, kv.Emptied:
			if s.emit(e, step.DB, step.Key); timed {
				s.emit(genericEvent("expire"), step.DB, step.Key)
			}
		case kv.Timed:
			s.emit(genericEvent("expire"), step.DB, step.Key)
		case kv.Persisted:
			s.emit(genericEvent("persist"), step.DB, step.Key)
		case kv.Deleted:
			s.emit(genericEvent("del"), step.DB, step.Key)
		}
	}
}

// emitArrivals takes the steps of one key's arrival, of which a departure is the last.
func (s *Session) emitArrivals(e event, writes []kv.Step) {
	at := slices.IndexFunc(writes, func(step kv.Step) bool { return step.Kind == kv.Written })
	if at < 0 {
		s.emitWrites(e, false, writes)
		return
	}
	to, last := writes[at], writes[len(writes)-1]
	s.emit(newEvent, to.DB, to.Key)
	if last.Kind == kv.Deleted {
		s.emit(genericEvent(e.from), last.DB, last.Key)
	}
	s.emit(e, to.DB, to.Key)
}

// emitStated puts a key's new before the first of a run of its events, and its del
// after the last.
func (s *Session) emitStated(stated []statement, db int, writes []kv.Step) {
	for i, st := range stated {
		did := func(what kv.StepKind) bool {
			return slices.Contains(writes, kv.Step{Kind: what, DB: db, Key: st.key})
		}
		if (i == 0 || stated[i-1].key != st.key) && did(kv.Created) {
			s.emit(newEvent, db, st.key)
		}
		s.emit(st.event, db, st.key)
		if (i == len(stated)-1 || stated[i+1].key != st.key) && did(kv.Deleted) {
			s.emit(genericEvent("del"), db, st.key)
		}
	}
}

// emit drops an event that would take the outbox past its bound: the write stands.
func (s *Session) emit(e event, db int, key string) {
	s.engine.notifier.messages(e, db, key, func(m pubsub.Message) { s.outbox.stage(m) })
}

// A notifier turns events into messages. It observes the store while any are wanted.
type notifier struct {
	broker      *pubsub.Broker
	observation *keyspace.Observation
	wanted      atomic.Uint32 // a settings.Events; 0 unless it names a channel and a class
}

// follow needs Engine.applying, once the engine is in use.
func (n *notifier) follow(events settings.Events) {
	const channels = settings.KeyspaceChannels | settings.KeyeventChannels
	if events&channels == 0 || events&^channels == 0 {
		events = 0
	}
	if events != 0 {
		n.observation.Hold()
	}
	if n.wanted.Swap(uint32(events)) != 0 {
		n.observation.Release()
	}
}

// trace has a transaction record its steps, if events are wanted.
func (n *notifier) trace(tx *keyspace.Tx) {
	if n.wanted.Load() != 0 {
		tx.Trace()
	}
}

// messages yields those of an event's two messages that are wanted and would be heard.
func (n *notifier) messages(e event, db int, key string, yield func(pubsub.Message)) {
	wanted := settings.Events(n.wanted.Load())
	offer := func(kind settings.Events, prefix, subject, payload string) {
		if wanted&e.class == 0 || wanted&kind == 0 {
			return
		}
		b := append(make([]byte, 0, len("__keyspace@15__:")+len(subject)+len(payload)), prefix...)
		b = append(append(strconv.AppendInt(b, int64(db), 10), "__:"...), subject...)
		if n.broker.Audience(pubsub.Channel, b) > 0 {
			yield(pubsub.Message{Channel: b, Payload: append(b, payload...)[len(b):]})
		}
	}
	offer(settings.KeyspaceChannels, "__keyspace@", key, e.name)
	offer(settings.KeyeventChannels, "__keyevent@", e.name, key)
}

// Changed implements store.Observer. It posts a transaction's events while that still
// holds its locks, so that those of one key are in the order of their commits.
func (n *notifier) Changed(e *kv.Event) {
	if s, _ := e.Owner.(*Session); s != nil && s.tx.Tracing() {
		if len(s.outbox.staged) > 0 {
			s.postStaged(e.Time)
		}
		return
	}
	removal := expiredEvent
	if e.Op == commit.Evict {
		removal = evictedEvent
	} else if e.Op != commit.Expire {
		return
	}
	n.messages(removal, e.DB, string(e.Key), func(m pubsub.Message) {
		m.After, m.Reports = e.Time, true
		n.broker.Post(m)
	})
	n.broker.Call()
}

// Rebuilt implements store.Observer. The commits that a rebuild undoes were never announced.
func (*notifier) Rebuilt() {}
