package kv

import "github.com/yoredb/yore/internal/value"

// An Edit is what an undo does to one key. With neither Whole nor Change, it sets only the deadline.
type Edit struct {
	Key      []byte
	Kind     Kind // None deletes the key
	Deadline int64
	// Whole replaces the value, and the store takes it over. A string is in Packed.
	Whole *value.Cell
	// Change edits the collection that the key has. It must change it, and not leave it empty.
	Change func(*value.Cell)
	// Growth is about how many bytes of memory Change adds, and Logged how many the edit logs.
	Growth, Logged int
	// Note is logged with the edit, and must not be empty: see commit.Effect.IsNote.
	Note []byte
}
