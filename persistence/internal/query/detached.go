package query

import (
	"context"
	"math"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/store/keyspace"
)

// ReadRenameIn is ReadRename for the files of a backup, which belong to no open folder. For a source that
// is erased or among the forgotten keys, it first looks for a RenamedValue in later.
func ReadRenameIn(ctx context.Context, r datadir.Rename, later *datadir.FileSet, forgotten forget.Keys, into *keyspace.Replay) error {
	var catalog datadir.Catalog
	catalog.Start(later)
	var hidden forget.Set
	for name, t := range forgotten {
		hidden.Hide(name, t)
	}
	return New(Config{
		Commits:   endedLog{},
		Catalog:   &catalog,
		Forgotten: &hidden,
		Pin:       func() (datadir.ReadHandle, error) { return catalog.Pin(math.MaxInt64) },
		Options:   func() *storage.Options { return new(storage.Options) },
	}).ReadRename(ctx, r, into)
}

// An endedLog gets no more commits.
type endedLog struct{}

func (endedLog) Watermark() int64 { return math.MaxInt64 }
func (endedLog) Wait(int64) error { return nil }
func (endedLog) Drain() int64     { return math.MaxInt64 }
