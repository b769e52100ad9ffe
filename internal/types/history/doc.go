// Package history is the plain data of reads of the past: a key's revisions, the change feed, activity,
// diffs, undos and rewinds. It is apart from persistence so that none of it is part of the public API.
//
// Times are Unix nanoseconds.
package history
