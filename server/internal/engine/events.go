package engine

import (
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/pubsub"
	"github.com/yoredb/yore/store/keyspace"
)

var (
	expiredEvent = command.Event{Class: settings.ExpiredEvents, Name: "expired"}
	fieldsEvent  = command.HashEvent(kv.FieldExpiry)
	deleteEvent  = command.GenericEvent("del")
	evictedEvent = command.Event{Class: settings.EvictedEvents, Name: "evicted"}
	newEvent     = command.Event{Class: settings.NewKeyEvents, Name: "new"}
	missEvent    = command.Event{Class: settings.KeyMissEvents, Name: "keymiss"}
)

// An eventEmitter is the part of a session that works out keyspace notifications from the
// steps that a command took in the store, and stages them in the outbox.
type eventEmitter struct{ session *Session }

// emitForWaiter is emitFor for a blocked command that this session has retried.
func (ev *eventEmitter) emitForWaiter(w *waiter, db int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	ev.emitFor(&w.call, db)
}

// emitFor stages the events of the command that has just run in the session's transaction.
func (ev *eventEmitter) emitFor(c *Call, db int) {
	steps, notes, e := ev.session.tx.Steps(), c.Notes, c.Cmd.Event
	c.Notes = command.EventNotes{}
	misses := e.Misses || c.Cmd.Has(command.ReadOnly) && !c.Cmd.NoEvents
	writes := steps[:0]
	for _, step := range steps {
		switch {
		case step.Kind == kv.Expired:
			ev.emit(expiredEvent, step.DB, step.Key)
		case step.Kind == kv.FieldsExpired:
			ev.emit(fieldsEvent, step.DB, step.Key)
		case step.Kind == kv.AllFieldsExpired:
			ev.emit(fieldsEvent, step.DB, step.Key)
			ev.emit(deleteEvent, step.DB, step.Key)
		case step.Kind != kv.Missed:
			writes = append(writes, step)
		case misses:
			ev.emit(missEvent, step.DB, step.Key)
		}
	}
	for _, key := range notes.Missed {
		ev.emit(missEvent, db, key)
	}
	if notes.Name != "" {
		e.Name = notes.Name
	}
	if c.Cmd.KeyStep != 2 { // repeated writes to a key send one event, except for the pairs of MSET
		writes = slices.Compact(writes)
	}
	switch {
	case c.Cmd.NoEvents:
	case len(notes.Explicit) > 0:
		ev.emitExplicit(notes.Explicit, db, writes)
	case e.AlwaysNew:
		ev.emitTransfer(e, writes)
	default:
		ev.emitWrites(e, notes.SetDeadline, writes)
	}
}

func (ev *eventEmitter) emitWrites(e command.Event, timed bool, writes []kv.Step) {
	for _, step := range writes {
		switch step.Kind {
		case kv.Created:
			ev.emit(newEvent, step.DB, step.Key)
		case kv.Written, kv.Emptied:
			if ev.emit(e, step.DB, step.Key); timed {
				ev.emit(command.GenericEvent("expire"), step.DB, step.Key)
			}
		case kv.Timed:
			ev.emit(command.GenericEvent("expire"), step.DB, step.Key)
		case kv.Persisted:
			ev.emit(command.GenericEvent("persist"), step.DB, step.Key)
		case kv.Deleted:
			ev.emit(deleteEvent, step.DB, step.Key)
		}
	}
}

// emitTransfer emits the events of a command that moves, copies or restores one key. If the
// source was removed, that is the last of the steps.
func (ev *eventEmitter) emitTransfer(e command.Event, writes []kv.Step) {
	at := slices.IndexFunc(writes, func(step kv.Step) bool { return step.Kind == kv.Written })
	if at < 0 {
		ev.emitWrites(e, false, writes)
		return
	}
	to, last := writes[at], writes[len(writes)-1]
	ev.emit(newEvent, to.DB, to.Key)
	if last.Kind == kv.Deleted {
		ev.emit(command.GenericEvent(e.From), last.DB, last.Key)
	}
	ev.emit(e, to.DB, to.Key)
}

// emitExplicit emits the events that a handler asked for. It adds new before a key's first
// event if the key was created, and del after its last if it was deleted.
func (ev *eventEmitter) emitExplicit(explicit []command.ExplicitEvent, db int, writes []kv.Step) {
	for i, st := range explicit {
		did := func(what kv.StepKind) bool {
			return slices.Contains(writes, kv.Step{Kind: what, DB: db, Key: st.Key})
		}
		if (i == 0 || explicit[i-1].Key != st.Key) && did(kv.Created) {
			ev.emit(newEvent, db, st.Key)
		}
		ev.emit(st.Event, db, st.Key)
		if (i == len(explicit)-1 || explicit[i+1].Key != st.Key) && did(kv.Deleted) {
			ev.emit(deleteEvent, db, st.Key)
		}
	}
}

// emit stages an event's messages. If the outbox is full they are dropped, and the write still
// commits.
func (ev *eventEmitter) emit(e command.Event, db int, key string) {
	ev.session.engine.notifier.messages(e, db, key, func(m pubsub.Message) { ev.session.Outbox.stage(m) })
}

// A notifier turns events into messages. It observes the store while any are wanted.
type notifier struct {
	broker      *pubsub.Broker
	observation *keyspace.Observation
	wanted      atomic.Uint32 // a settings.Events; 0 unless it names a channel and a class
}

// configure sets which events are wanted. Once the engine is in use, the caller holds
// Engine.applying.
func (n *notifier) configure(events settings.Events) {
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
func (n *notifier) messages(e command.Event, db int, key string, yield func(pubsub.Message)) {
	wanted := settings.Events(n.wanted.Load())
	offer := func(kind settings.Events, prefix, subject, payload string) {
		if wanted&e.Class == 0 || wanted&kind == 0 {
			return
		}
		b := append(make([]byte, 0, len("__keyspace@15__:")+len(subject)+len(payload)), prefix...)
		b = append(append(strconv.AppendInt(b, int64(db), 10), "__:"...), subject...)
		if n.broker.CountRecipients(pubsub.Channel, b) > 0 {
			yield(pubsub.Message{Channel: b, Payload: append(b, payload...)[len(b):]})
		}
	}
	offer(settings.KeyspaceChannels, "__keyspace@", key, e.Name)
	offer(settings.KeyeventChannels, "__keyevent@", e.Name, key)
}

// Changed implements keyspace.Observer. It posts a transaction's events while that still
// holds its locks, so that those of one key are in the order of their commits.
func (n *notifier) Changed(e *kv.Event) {
	if s, _ := e.Owner.(*Session); s != nil && s.tx.Tracing() {
		if len(s.Outbox.staged) > 0 {
			s.Outbox.postStaged(e.Time)
		}
		return
	}
	switch {
	case e.FieldsExpired:
		if n.post(fieldsEvent, e); e.Op == commit.Expire {
			n.post(deleteEvent, e)
		}
	case e.Op == commit.Expire:
		n.post(expiredEvent, e)
	case e.Op == commit.Evict:
		n.post(evictedEvent, e)
	}
}

// post sends the event of a removal that no traced command made.
func (n *notifier) post(removal command.Event, e *kv.Event) {
	n.messages(removal, e.DB, string(e.Key), func(m pubsub.Message) {
		m.After, m.Reports = e.Time, true
		n.broker.Post(m)
	})
	n.broker.RequestDelivery()
}

// Rebuilt implements keyspace.Observer. The commits that a rebuild undoes were never announced.
func (*notifier) Rebuilt() {}
