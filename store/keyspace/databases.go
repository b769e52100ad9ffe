package keyspace

import (
	"cmp"
	"fmt"
	"iter"
	"slices"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/kv"
)

// CheckDatabase returns an error if the store cannot hold a database of that number. Once it
// can, it always can.
func (s *Store) CheckDatabase(db int) error {
	switch {
	case db < 0 || db >= kv.MaxDatabases:
		return fmt.Errorf("there is no database %d: they run from 0 to %d", db, kv.MaxDatabases-1)
	case db >= kv.BaseDatabases && s.Format() < format.V2:
		return fmt.Errorf("database %d needs storage format 2: format 1 has only 0 to %d", db, kv.BaseDatabases-1)
	}
	return nil
}

// A spaceTable holds a shard's space for each database. A database beyond the base ones costs
// nothing until it is used.
type spaceTable struct {
	base   [kv.BaseDatabases]*space
	higher []numberedSpace // in order; an entry is never removed, so set may clear one during all
}

type numberedSpace struct {
	db    int
	space *space
}

// get returns nil if the database has no space.
func (t *spaceTable) get(db int) *space {
	if db < len(t.base) {
		return t.base[db]
	}
	return t.getHigher(db)
}

func (t *spaceTable) getHigher(db int) *space {
	if i, found := t.search(db); found {
		return t.higher[i].space
	}
	return nil
}

func (t *spaceTable) set(db int, sp *space) {
	if db < len(t.base) {
		t.base[db] = sp
	} else if i, found := t.search(db); found {
		t.higher[i].space = sp
	} else {
		t.higher = slices.Insert(t.higher, i, numberedSpace{db, sp})
	}
}

func (t *spaceTable) search(db int) (int, bool) {
	return slices.BinarySearchFunc(t.higher, db, func(n numberedSpace, db int) int { return cmp.Compare(n.db, db) })
}

// all yields each database that has a space, in order.
func (t *spaceTable) all() iter.Seq2[int, *space] {
	return func(yield func(int, *space) bool) {
		for db, sp := range &t.base {
			if sp != nil && !yield(db, sp) {
				return
			}
		}
		for _, n := range t.higher {
			if n.space != nil && !yield(n.db, n.space) {
				return
			}
		}
	}
}
