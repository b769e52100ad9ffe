package stream

import (
	"bytes"
	"slices"
)

// EqualAsReplica reports whether two whole encodings, which have passed Check, differ at most in when
// their consumers were last seen and active. A primary does not tell its replicas those times.
func EqualAsReplica(a, b []byte) bool {
	forget := func(k *consumer) { k.seen, k.active = 0, 0 }
	entriesA, groupsA := splitRetimed(a, forget)
	entriesB, groupsB := splitRetimed(b, forget)
	return bytes.Equal(entriesA, entriesB) && bytes.Equal(groupsA, groupsB)
}

// WithoutActiveTimes returns a copy of a whole encoding, which has passed Check, that storage format 1
// can hold: each consumer counts as active when it was last seen.
func WithoutActiveTimes(whole []byte) []byte {
	return slices.Concat(splitRetimed(whole, func(k *consumer) { k.active = k.seen }))
}

// splitRetimed cuts a whole encoding before its groups, and encodes those again with other times for the consumers.
func splitRetimed(whole []byte, retime func(*consumer)) (entries, groups []byte) {
	s := new(state)
	_ = s.decode(whole, func(Entry) {}) // it has passed Check
	entries = whole[:max(len(whole)-len(s.appendGroups(nil)), 0)]
	for k := range s.consumers {
		retime(k)
	}
	return entries, s.appendGroups(nil)
}
