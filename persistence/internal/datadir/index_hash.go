package datadir

import (
	"encoding/binary"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/index"
)

// Besides keys, an index finds flushes, renames by their source, renamed values, deadlines and the
// versions of removed keys. It lists them under database numbers that no key has: see marked.
const (
	keyMark          = 0
	sourceMark       = 0x20
	renamedValueMark = 0x40
	deadlineMark     = 0x60
	flushMark        = 0x80
	removedKeyMark   = 0xc0
)

// marked returns the number under which an index lists one kind of record of a database.
func marked(mark uint32, db uint16) uint32 {
	if db < commit.BaseDatabases {
		return mark + uint32(db)
	}
	return mark + uint32(db)<<8
}

// classOf puts each database in one of 16 classes. Flushes and times of change are kept by class,
// so that FLUSHALL takes 16 postings however many databases there are. A reader that is led to a
// flush checks its database.
func classOf(db uint16) uint16 { return db % commit.BaseDatabases }

// A DBSet has a bit for each class of databases.
type DBSet uint16

// KeyHash returns the hash under which the file's index lists a key.
func (f *File) KeyHash(db uint16, key []byte) index.Hash {
	return f.hash(keyMark, db, key)
}

func (f *File) hash(mark uint32, db uint16, key []byte) index.Hash {
	return index.HashOf(f.source().Salt, marked(mark, db), key)
}

// FlushHash returns the hash under which a segment's index lists the flushes of a database.
func (f *File) FlushHash(db uint16) index.Hash { return f.hash(flushMark, classOf(db), nil) }

// SourceHash returns the hash under which a segment's index lists the Renames from a key.
func (f *File) SourceHash(db uint16, key []byte) index.Hash { return f.hash(sourceMark, db, key) }

// RenamedValueHash returns the hash under which a segment's index lists a key's RenamedValues.
func (f *File) RenamedValueHash(db uint16, key []byte) index.Hash {
	return f.hash(renamedValueMark, db, key)
}

// RemovedKeyHash returns the hash under which a snapshot's index lists a removed key.
func (f *File) RemovedKeyHash(id uint64) index.Hash {
	return f.hash(removedKeyMark, 0, binary.LittleEndian.AppendUint64(nil, id))
}
