package commit

import "encoding/binary"

const (
	// MaxDatabases is the most databases that there can be.
	MaxDatabases = 1 << 14
	// BaseDatabases is how many databases every storage format has. The rest need format 2.
	BaseDatabases = 16
	// AllDatabases stands in the DB of a Flush that empties every database.
	AllDatabases = 0xffff
)

// A database is encoded as one byte that holds its number, except for these two bytes.
const (
	longDB = 0xfe // the number follows in two bytes, little-endian
	allDBs = 0xff
)

// AppendDB appends the encoding of a database's number, or of AllDatabases.
func AppendDB(b []byte, db uint16) []byte {
	if db < longDB || db == AllDatabases {
		return append(b, byte(db))
	}
	return append(b, longDB, byte(db), byte(db>>8))
}

// DecodeDB reads what AppendDB wrote from the front of b. size is 0 if b starts with anything else.
func DecodeDB(b []byte) (db uint16, size int) {
	switch {
	case len(b) == 0:
	case b[0] < longDB:
		return uint16(b[0]), 1
	case b[0] == allDBs:
		return AllDatabases, 1
	case len(b) >= 3:
		if db = binary.LittleEndian.Uint16(b[1:]); db >= longDB && db < MaxDatabases {
			return db, 3
		}
	}
	return 0, 0
}
