package stream

import "bytes"

// EqualAsReplica reports whether two whole encodings, which have passed Check, differ at most in when
// their consumers were last seen and active. A primary does not tell its replicas those times.
func EqualAsReplica(a, b []byte) bool {
	entriesA, groupsA := splitWithoutTimes(a)
	entriesB, groupsB := splitWithoutTimes(b)
	return bytes.Equal(entriesA, entriesB) && bytes.Equal(groupsA, groupsB)
}

// splitWithoutTimes cuts a whole encoding before its groups, and encodes those again with no consumer's times.
func splitWithoutTimes(whole []byte) (entries, groups []byte) {
	s := new(state)
	_ = s.decode(whole, func(Entry) {}) // it has passed Check
	entries = whole[:max(len(whole)-len(s.appendGroups(nil)), 0)]
	for k := range s.consumers {
		k.seen, k.active = 0, 0
	}
	return entries, s.appendGroups(nil)
}
