// Package undo works out how to take some writes to one key back and keep the others. It knows no
// files, locks or clocks: a key's effects go into a [Timeline], and an [Outcome] comes out.
//
// A key is a set of elements: a string's value, each field, member, list item, stream entry and
// consumer group, the deadline, and that of each field (fields.go). The timeline records the changes of an element from the first
// selected write that changes it, and one rule (element.go) decides every element. So a change of
// type is only the removal of some elements and the creation of others.
//
//	writes, selected ones in brackets   result
//	SET 1, [SET 2]                      1
//	SET 1, [SET 2], SET 3               3, and a conflict; 1 if forced
//	SET 1, [SET 2], SET 3, [SET 4]      3
//	SET 100, [DECRBY 30], INCRBY 5      105
//
// An undo leaves a note (note.go) on each key that it changes, which says what it selected. A later
// timeline reads from the note which changes have been taken back, and passes over them until that
// undo is itself taken back. An undo that is carried out on another server sends its notes along in
// markers (marker.go).
package undo
