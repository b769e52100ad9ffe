// Package store is Yore inside a Go program, with no socket: strings that have versions,
// deadlines and a past, kept in a folder that "yore serve" can open too.
//
// It works on database 0. For the other types and databases, start a server in the same
// process with package server.
package store

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
)

var (
	// ErrNotFound reports a key that is absent, or was.
	ErrNotFound = errors.New("no such key")
	// ErrWrongType reports a key that holds something other than a string.
	ErrWrongType = kv.ErrWrongType
	// ErrTooOld reports a time from before the history starts.
	ErrTooOld = errors.New("too old")
	// ErrClosed reports the use of a DB that has been closed.
	ErrClosed = kv.ErrClosed
)

// Options configure a DB. The zero value has the defaults of "yore serve".
type Options struct {
	// Settings are named as the flags of "yore serve" are, without the dashes. Only those
	// about the data apply, such as appendfsync, history-retention and capacity.
	Settings map[string]string
	// Logger is told of recovery, snapshots and trouble. Nil discards it all.
	Logger *slog.Logger
}

// A DB is an open folder. It is safe for concurrent use.
type DB struct{ db *persistence.DB }

// Open opens the folder dir, which it makes if need be, and locks it until Close.
func Open(dir string, opts Options) (*DB, error) {
	for name := range opts.Settings {
		if !slices.Contains(storage.Settings, strings.ToLower(name)) {
			return nil, fmt.Errorf("%q is not a setting of the data, which are: %s", name, strings.Join(storage.Settings, ", "))
		}
	}
	values, err := settings.Parse(opts.Settings)
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(filepath.Join(dir, "raft")); err == nil {
		return nil, fmt.Errorf("%s is the folder of a node of a cluster, whose data only its shard may change", dir)
	}
	options := storage.OptionsFrom(&values)
	options.Logger = opts.Logger
	db, err := persistence.Open(*machine.Real(), dir, options)
	if err != nil {
		return nil, err
	}
	return &DB{db}, nil
}

// Close syncs the log, writes a snapshot and unlocks the folder. It must be called: keys
// live outside the Go heap, where the garbage collector cannot free them.
func (d *DB) Close() error { return d.db.Close() }
