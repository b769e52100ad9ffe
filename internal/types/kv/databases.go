package kv

import (
	"strings"

	"github.com/yoredb/yore/internal/codec/commit"
)

// Databases are numbered from 0. A store can hold MaxDatabases, and a server offers as many as
// its setting says.
const (
	MaxDatabases  = commit.MaxDatabases
	BaseDatabases = commit.BaseDatabases
)

// NoSuchDatabase starts the error reply to a database that the server does not offer.
const NoSuchDatabase = "ERR DB index is out of range"

// CountDatabases finds how many databases a server offers, given a function that sends it SELECT.
// Unlike CONFIG GET, that needs no more permission than their use does.
func CountDatabases(selectDB func(db int) error) (int, error) {
	low, high := 1, MaxDatabases // the count is within these
	for db := BaseDatabases; low < high; {
		switch err := selectDB(db); {
		case err == nil:
			low = db + 1
		case strings.HasPrefix(err.Error(), NoSuchDatabase):
			high = db
		default:
			return 0, err
		}
		if db = (low + high) / 2; high == BaseDatabases {
			db = high - 1 // the default takes two questions
		}
	}
	return low, nil
}
