package erase

import (
	"context"
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/backup/remote"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// cacheBytes is the most that one search or rewrite keeps of the bucket. A request fetches up to a quarter of it.
const cacheBytes = 16 << 20

// retries lets a large file get through a store that fails now and then. The job waits out longer failures.
var retries = objstore.Policy{Attempts: 4, FirstDelay: 2 * time.Millisecond}

func newFetcher(ctx context.Context, b *manifest.Bucket) remote.Fetcher {
	return remote.NewFetcher(func(parts manifest.Parts, p []byte, offset int64) error {
		return retries.Do(ctx, func() error { return b.ReadAt(ctx, parts, p, offset) })
	}, cacheBytes)
}

// An indexKeeper holds on to an index that had to be built.
type indexKeeper struct {
	datadir.RemoteSource
	built []byte
}

func (k *indexKeeper) KeepIndex(built []byte) { k.built = built }
