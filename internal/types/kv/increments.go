package kv

import (
	"bytes"
	"slices"
)

// Increments names the commands that add to a number. An undo subtracts what they added.
const Increments = "incr incrby incrbyfloat decr decrby hincrby hincrbyfloat zincrby"

// IncrementNotePrefix starts a note in a replication stream. The log has only the outcome of an increment,
// so replicas are sent that. A PING, which Redis ignores, tells a Yore under which name to record it:
//
//	PING yore:decrby
//	SET stock 70
const IncrementNotePrefix = "yore:"

var increments = bytes.Fields([]byte(Increments))

// IsIncrement reports whether a command, in lower case, is one of Increments.
func IsIncrement(command []byte) bool {
	return slices.ContainsFunc(increments, func(name []byte) bool { return bytes.Equal(name, command) })
}

// NotedIncrement returns the increment that a command of a replication stream announces, or nil.
func NotedIncrement(argv [][]byte) []byte {
	if len(argv) != 2 || string(argv[0]) != "PING" {
		return nil
	}
	if name, ok := bytes.CutPrefix(argv[1], []byte(IncrementNotePrefix)); ok && IsIncrement(name) {
		return name
	}
	return nil
}
