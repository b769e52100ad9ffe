package command

import (
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
)

// Keyspace notifications are worked out from the steps that a command took in the
// store. Those alone give expired, keymiss, new, expire, persist and del; a write gets
// the name in the command's entry. For example, LPOP of a last element:
//
//	Emptied q, Deleted q   →   lpop q, del q
//
// A handler speaks up only where steps and entry cannot tell: see Call.notes.

// An Event is what a command's writes are announced as.
type Event struct {
	Class settings.Events
	Name  string

	From      string // for the key that it moved from, which then gets no del
	AlwaysNew bool   // it counts as new even where it replaces a key
	Misses    bool   // though it writes, the absent keys that it looked up are misses
}

func GenericEvent(name string) Event { return Event{Class: settings.GenericEvents, Name: name} }
func StringEvent(name string) Event  { return Event{Class: settings.StringEvents, Name: name} }
func ListEvent(name string) Event    { return Event{Class: settings.ListEvents, Name: name} }
func SetEvent(name string) Event     { return Event{Class: settings.SetEvents, Name: name} }
func HashEvent(name string) Event    { return Event{Class: settings.HashEvents, Name: name} }
func ZsetEvent(name string) Event    { return Event{Class: settings.ZSetEvents, Name: name} }
func StreamEvent(name string) Event  { return Event{Class: settings.StreamEvents, Name: name} }

// TransferEvent is the event of a command that brings a whole key from elsewhere.
func TransferEvent(from, name string) Event {
	return Event{Class: settings.GenericEvents, Name: name, From: from, AlwaysNew: true}
}

func (e Event) WithMisses() Event {
	e.Misses = true
	return e
}

var (
	// NoEvent is an explicit event that sends nothing.
	NoEvent = Event{}
	// OnlyMisses is for a command that writes, names its events itself, and reports absent keys as misses.
	OnlyMisses = Event{Misses: true}
)

// EventNotes are what the running handler has said about its events.
type EventNotes struct {
	Name        string // in place of the entry's
	SetDeadline bool   // its writes were given a deadline
	Missed      []string
	Explicit    []ExplicitEvent
}

type ExplicitEvent struct {
	Event
	Key string
}

// NameEvent names the event of a command that has a choice of them.
func (c *Call) NameEvent(name string) {
	if c.Tx.Tracing() {
		c.Notes.Name = name
	}
}

// noteDeadline says that the command's writes come with a deadline.
func (c *Call) noteDeadline() { c.Notes.SetDeadline = c.Tx.Tracing() }

// Notify states an event, whether or not the key changes. A handler that states one
// states all but new and del, in order.
func (c *Call) Notify(e Event, key []byte) {
	if c.Tx.Tracing() {
		c.Notes.Explicit = append(c.Notes.Explicit, ExplicitEvent{e, string(key)})
	}
}

// NotifyIfAbsent states a miss, for a command only some of whose lookups count.
func (c *Call) NotifyIfAbsent(keys ...[]byte) {
	if !c.Tx.Tracing() {
		return
	}
	for _, key := range keys {
		if c.Tx.Kind(key) == kv.None {
			c.Notes.Missed = append(c.Notes.Missed, string(key))
		}
	}
}
