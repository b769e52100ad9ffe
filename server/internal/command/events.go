package command

import (
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
)

// The engine works out keyspace notifications from the steps that a command took in the store.
// The steps alone give expired, keymiss, new, expire, persist and del. A write gets the Event
// of the command's table entry. For example, LPOP of a list's last element:
//
//	Emptied q, Deleted q   →   lpop q, del q
//
// A handler calls NameEvent or Notify only where the steps and the entry are not enough.

// An Event is the keyspace notification that a command's writes send.
type Event struct {
	Class settings.Events
	Name  string

	From      string // the event of a move's source key, in place of del
	AlwaysNew bool   // send new even if the destination existed
	Misses    bool   // send keymiss for absent keys, although the command is a write
}

// GenericEvent returns an event of the class g, for commands on keys of any type.
func GenericEvent(name string) Event { return Event{Class: settings.GenericEvents, Name: name} }

// StringEvent returns an event of the class $.
func StringEvent(name string) Event { return Event{Class: settings.StringEvents, Name: name} }

// ListEvent returns an event of the class l.
func ListEvent(name string) Event { return Event{Class: settings.ListEvents, Name: name} }

// SetEvent returns an event of the class s.
func SetEvent(name string) Event { return Event{Class: settings.SetEvents, Name: name} }

// HashEvent returns an event of the class h.
func HashEvent(name string) Event { return Event{Class: settings.HashEvents, Name: name} }

// ZSetEvent returns an event of the class z.
func ZSetEvent(name string) Event { return Event{Class: settings.ZSetEvents, Name: name} }

// StreamEvent returns an event of the class t.
func StreamEvent(name string) Event { return Event{Class: settings.StreamEvents, Name: name} }

// TransferEvent returns the event of a command that moves, copies or restores a whole key. The
// source, if it is removed, gets the event from. The destination gets name.
func TransferEvent(from, name string) Event {
	return Event{Class: settings.GenericEvents, Name: name, From: from, AlwaysNew: true}
}

// WithMisses returns e for a command that writes, but still sends keymiss for an absent key.
func (e Event) WithMisses() Event {
	e.Misses = true
	return e
}

var (
	// NoEvent is an explicit event that sends nothing.
	NoEvent = Event{}
	// OnlyMisses is for a command that writes, has no event in its entry, and sends keymiss for absent keys.
	OnlyMisses = Event{Misses: true}
)

// EventNotes are what the running handler has said about its events.
type EventNotes struct {
	Name        string // in place of the entry's
	SetDeadline bool   // its writes were given a deadline
	Missed      []string
	Explicit    []ExplicitEvent
}

// An ExplicitEvent is an event that a handler has asked for with Notify.
type ExplicitEvent struct {
	Event
	Key string
}

// NameEvent chooses the event's name, for a command that sends one of several.
func (c *Call) NameEvent(name string) {
	if c.Tx.Tracing() {
		c.Notes.Name = name
	}
}

// noteDeadline says that the command's writes come with a deadline.
func (c *Call) noteDeadline() { c.Notes.SetDeadline = c.Tx.Tracing() }

// Notify sends an event, whether or not the key changes. A handler that calls it must call it
// for all its events, in order, except new and del.
func (c *Call) Notify(e Event, key []byte) {
	if c.Tx.Tracing() {
		c.Notes.Explicit = append(c.Notes.Explicit, ExplicitEvent{e, string(key)})
	}
}

// NotifyIfAbsent sends keymiss for those of keys that do not exist. It is for a command in
// which only some lookups count as misses.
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
