package persistence

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

func (r *rig) keysAt(t int64) (keys []string) {
	r.t.Helper()
	r.must(r.db.AsOf(context.Background(), 0, t, nil, func(tx *keyspace.Tx) error {
		tx.Scan(0, math.MaxInt, func(key []byte, _ kv.Kind) { keys = append(keys, string(key)) })
		return nil
	}))
	slices.Sort(keys)
	return keys
}

// A file that has left the catalog stays on the disk while a reader holds it, and
// after a crash it is part of the history again.
func TestForgetReachesAFileThatWasDroppedButNotRemoved(t *testing.T) {
	r := newRig(t, storage.Options{Sync: storage.SyncAlways})
	r.set("secret-name", "secret-value")
	r.must(r.db.Snapshot())
	then := r.db.Now()
	r.set("other", "1")
	r.must(r.db.Snapshot())

	r.db.catalog.Acquire() // by a reader that is still at work when the process dies
	r.pass(time.Second)
	if kept, onDisk := len(r.db.catalog.Peek().Snapshots), len(r.names(snapshotSuffix)); kept != 2 || onDisk != 3 {
		t.Fatalf("%d snapshots are kept, of %d on the disk", kept, onDisk)
	}
	r.must(r.tryForget("secret-name"))
	r.pass(time.Second)
	r.kill()

	r.open()
	r.expectAt("secret-name", then, "")
	r.pass(time.Second)
	if held := r.filesHolding("secret-"); held != nil || r.db.Stats().Forgetting != 0 {
		t.Errorf("%q hold the key", held)
	}
}

func TestAReaderOutlastsTheErasureOfItsFiles(t *testing.T) {
	r, times := withSecretKey(t)
	r.must(r.db.Snapshot())
	r.pass(time.Second)
	r.db.catalog.CloseIdleFiles()
	r.db.catalog.CloseIdleFiles() // so that the reader opens each file, and its index, by name
	r.must(r.db.AsOf(context.Background(), 0, times[1], nil, func(tx *keyspace.Tx) error {
		r.must(r.tryForget("secret-name"))
		r.pass(time.Second)
		other, _, err := tx.Get([]byte("other"))
		if string(other) != "2" || tx.Version([]byte("secret-name")) != 0 || tx.Len() != 1 {
			t.Errorf("other is %q, of %d keys", other, tx.Len())
		}
		return err
	}))
	r.pass(time.Second)
	if held := r.filesHolding("secret-"); held != nil || r.db.Stats().Forgetting != 0 {
		t.Errorf("%q hold the key", held)
	}
}

func TestANewExclusionHidesNamesThatWereListedBefore(t *testing.T) {
	r, times := withSecretKey(t)
	if keys := r.keysAt(times[1]); len(keys) != 2 {
		t.Fatalf("keys: %q", keys)
	}
	opts := *r.db.options.Load()
	opts.Exclude = []string{"secret-*"}
	r.db.options.Store(&opts)
	if keys := r.keysAt(times[1]); !slices.Equal(keys, []string{"other"}) {
		t.Errorf("keys: %q", keys)
	}
}

// polled is a context with no channel, as the server's is.
type polled struct{ context.Context }

func (polled) Done() <-chan struct{} { return nil }

func TestAReadThatLoadsManyKeysStops(t *testing.T) {
	r := newRig(t, storage.Options{})
	ctx, cancel := context.WithCancel(context.Background())
	err := r.db.AsOf(polled{ctx}, 0, r.db.Now(), nil, func(tx *keyspace.Tx) error {
		cancel()
		tx.Version([]byte("absent"))
		return nil
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("loading a key: %v", err)
	}
}

// A copy whose renaming could not be synced has nothing left to erase, so the next
// attempt passes over it.
func TestErasureThatIsRetriedAndThenCutShort(t *testing.T) {
	for seed := range (seeds() + 1) / 2 {
		retryErasure(t, *firstSeed+seed)
	}
}

func retryErasure(t *testing.T, seed uint64) {
	// Each loop goes on until its failure was not reached.
	for failAt, ops := 1, 0; failAt <= ops+1; failAt++ {
		for cutAt, later := 1, 0; cutAt <= later+1; cutAt++ {
			r, times := withSecretKey(t)
			r.flush()
			r.must(r.db.Snapshot()) // so that the active segment has only the Forget
			r.must(r.tryForget("secret-name"))
			ops, later = 0, 0
			r.Disk.FailWith(func(op, _ string) error {
				if op == "syncdir" {
					if ops++; ops == failAt {
						return syscall.EIO
					}
				}
				return nil
			})
			r.db.eraseForgotten()
			r.Disk.FailWith(func(string, string) error {
				if later++; later >= cutAt {
					return syscall.EIO
				}
				return nil
			})
			r.db.eraseForgotten()
			r.Disk.PowerCut(rand.New(rand.NewPCG(seed, uint64(cutAt))))
			r.Reboot()
			r.kill()
			r.Disk.FailWith(nil)
			r.open()
			r.expectForgotten(times)
			r.pass(time.Second)
			if held := r.filesHolding("secret-"); len(held) > 0 {
				t.Fatalf("seed %d: after sync %d failed and a cut at operation %d, %q hold the key", seed, failAt, cutAt, held)
			}
			r.kill()
		}
	}
}
