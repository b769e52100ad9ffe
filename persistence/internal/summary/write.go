package summary

import (
	"bytes"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
)

// A Cause says what kind of Write it is. The numbers are part of the file format.
type Cause uint8

// The causes.
const (
	Commanded Cause = iota // a client's command changed or deleted the key
	Automatic              // the key or some fields expired, or it was evicted, which no client asked for
	Flushed                // a flush; the log does not say which keys it removed
)

// A Write is one command's change to one key, as the change feed lists them.
type Write struct {
	Time            int64
	DB              uint16
	Cause           Cause
	Deleted         bool
	Client, Command []byte // an Automatic write has no client, and the command "expired", "hexpired" or "evicted"
	Key             []byte
}

var expired, evicted = []byte("expired"), []byte("evicted")

// EachWrite passes to visit the writes of a chunk at time t, in w. Their bytes are the chunk's.
func EachWrite(t int64, chunk []byte, w *Write, visit func(*Write)) error {
	var r commit.Reader
	var e commit.Effect
	w.beginChunk(t)
	for r.Reset(chunk); r.Next(&e); {
		if w.take(&r, &e) {
			visit(w)
		}
	}
	return r.Err()
}

// beginChunk makes sure that no effect is taken to continue the last chunk's write.
func (w *Write) beginChunk(t int64) { w.Time, w.Deleted = t, true }

// take reports whether the chunk's next effect begins a write. If so, w becomes that write.
func (w *Write) take(r *commit.Reader, e *commit.Effect) bool {
	cause, client, command := Commanded, r.Client, r.Command
	switch e.Op {
	case commit.Put, commit.Patch, commit.Retime, commit.Rename:
		// One command may log several effects on a key, such as a change and a new deadline.
		if e.IsPiece() || !w.Deleted && w.DB == e.DB && bytes.Equal(w.Key, e.Key) {
			return false
		}
		if kv.ExpiresFields(e) {
			cause = Automatic
		}
	case commit.Delete:
	case commit.Expire:
		cause, client, command = Automatic, nil, expired
	case commit.Evict:
		cause, client, command = Automatic, nil, evicted
	case commit.Flush:
		cause = Flushed
	default:
		return false
	}
	w.DB, w.Cause, w.Deleted = e.DB, cause, e.Op.Removes()
	w.Client, w.Command, w.Key = client, command, e.Key
	return true
}
