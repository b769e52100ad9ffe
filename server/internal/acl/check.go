package acl

import (
	"bytes"
	"slices"

	"github.com/yoredb/yore/internal/text/glob"
)

// An Access is what is done to a key's data. With none, as for EXISTS, any
// pattern that matches the key will do.
type Access uint8

// The kinds of access.
const (
	Read Access = 1 << iota
	Write
)

// A Key is one that a request uses.
type Key struct {
	Name  []byte
	Needs Access
}

// A Request is what one command asks for.
type Request struct {
	Command  int    // its number in the catalog
	FirstArg []byte // nil if it has none
	Keys     []Key
	AllKeys  Access // what it needs of keys that it does not name
	Channels [][]byte
	// Patterns says that Channels are patterns, each of which must be spelled
	// exactly as one of the user's.
	Patterns bool
}

// A Reason says why a client was refused.
type Reason uint8

// The reasons, in the order in which a request is checked.
const (
	Allowed Reason = iota
	DeniedCommand
	DeniedKey
	DeniedChannel
	DeniedAuth
)

func (r Reason) String() string { return [...]string{"", "command", "key", "channel", "auth"}[r] }

// Check returns Allowed, or the reason of the selector that came closest, with
// the key or channel that stopped it.
func (u *User) Check(r *Request) (reason Reason, object []byte) {
	reason, furthest := DeniedCommand, 0
	for i := range u.Selectors {
		why, at, what := u.Selectors[i].check(r)
		if why == Allowed {
			return Allowed, nil
		}
		if why > reason || why == reason && at > furthest {
			reason, furthest, object = why, at, what
		}
	}
	return reason, object
}

// MayListen reports whether the user may go on receiving from a channel or pattern.
func (u *User) MayListen(channel []byte, isPattern bool) bool {
	return slices.ContainsFunc(u.Selectors, func(s Selector) bool { return s.allowsChannel(channel, isPattern) })
}

func (s *Selector) check(r *Request) (why Reason, at int, object []byte) {
	if !s.allowsCommand(r.Command, r.FirstArg) {
		return DeniedCommand, 0, nil
	}
	for i, key := range r.Keys {
		if !s.allowsKey(key) {
			return DeniedKey, i, key.Name
		}
	}
	if r.AllKeys != 0 && !s.allowsAllKeys(r.AllKeys) {
		return DeniedKey, len(r.Keys), []byte("*")
	}
	for i, channel := range r.Channels {
		if !s.allowsChannel(channel, r.Patterns) {
			return DeniedChannel, i, channel
		}
	}
	return Allowed, 0, nil
}

func (s *Selector) allowsCommand(id int, arg []byte) bool {
	return s.allowed[id] || slices.ContainsFunc(s.firstArgs, func(f firstArg) bool {
		return f.command == id && bytes.EqualFold(f.arg, arg)
	})
}

func (s *Selector) allowsKey(key Key) bool {
	return s.allKeys || slices.ContainsFunc(s.keys, func(p keyPattern) bool {
		return p.grants&key.Needs == key.Needs && glob.Match(p.glob, key.Name)
	})
}

func (s *Selector) allowsAllKeys(needs Access) bool {
	return s.allKeys || slices.ContainsFunc(s.keys, func(p keyPattern) bool {
		return p.grants&needs == needs && string(p.glob) == "*"
	})
}

func (s *Selector) allowsChannel(channel []byte, isPattern bool) bool {
	return s.allChannels || slices.ContainsFunc(s.channels, func(pattern []byte) bool {
		if isPattern {
			return bytes.Equal(pattern, channel)
		}
		return glob.Match(pattern, channel)
	})
}

func (s *Selector) allowsEverything() bool {
	return s.allKeys && s.allChannels && !slices.Contains(s.allowed, false)
}
