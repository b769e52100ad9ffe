package keyspace

import (
	"maps"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
)

// Libraries returns the function libraries. It needs Request.All.
func (tx *Tx) Libraries() *kv.Libraries {
	tx.mustHoldAll()
	return tx.store.libraries
}

// SetLibrary stores a library, or with no code removes it. It needs Request.All.
func (tx *Tx) SetLibrary(name, code string) {
	tx.mustWrite()
	tx.mustHoldAll()
	tx.shards = allShards
	tx.draft.Add(&commit.Effect{Op: commit.Library, Key: []byte(name), Value: []byte(code)})
	tx.store.setLibrary(name, code)
}

// SetLibrary is Tx.SetLibrary.
func (r *Replay) SetLibrary(name, code string) { r.store.setLibrary(name, code) }

func (s *Store) setLibrary(name, code string) {
	next := make(kv.Libraries)
	maps.Copy(next, *s.libraries)
	next[name] = code
	if code == "" {
		delete(next, name)
	}
	s.libraries = &next
}

// noLibraries is shared by every store that has none.
var noLibraries = new(kv.Libraries)
