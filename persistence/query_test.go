package persistence

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/check"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/query"
	"github.com/yoredb/yore/store/keyspace"
)

func (r *rig) fill(n int, value string) {
	r.t.Helper()
	_, err := r.write("fill", func(tx *keyspace.Tx) (err error) {
		for i := 0; i < n && err == nil; i++ {
			_, err = tx.Set(fmt.Append(nil, "key:", i), fmt.Append(nil, value, i), kv.NoDeadline)
		}
		return err
	})
	r.must(err)
}

func (r *rig) flush() {
	r.t.Helper()
	r.must(r.db.Update(func(tx *keyspace.Tx) error { tx.FlushAll(); return nil }))
}

func (r *rig) rewind(req history.Rewind) (int64, error) {
	return r.db.Rewind(context.Background(), 0, req, r.db.Update)
}

func (r *rig) tryForget(key string) error {
	return r.db.Update(func(tx *keyspace.Tx) error {
		_, err := r.db.Forget(tx, [][]byte{[]byte(key)})
		return err
	})
}

// filesHolding lists the files that hold text.
func (r *rig) filesHolding(text string) (names []string) {
	for name, data := range r.plainFiles() {
		if bytes.Contains(data, []byte(text)) {
			names = append(names, name)
		}
	}
	return names
}

func (r *rig) expectKeys(want int64) {
	r.t.Helper()
	if got := r.db.Store().Stats().Keys; got != want {
		r.t.Fatalf("%d keys; want %d", got, want)
	}
}

func TestRewindOfManyKeys(t *testing.T) {
	const keys = 6000
	damages := map[string]func(*rig){"flushed": (*rig).flush, "overwritten": func(r *rig) { r.fill(keys, "bad") }}
	for damage, do := range damages {
		t.Run(damage, func(t *testing.T) {
			r := newRig(t, storage.Options{})
			r.fill(keys, "good")
			good := r.db.Now()
			do(r)
			r.set("extra", "bad")
			bad := r.db.Now()
			for _, want := range []int64{keys + 1, 0} {
				if n, err := r.rewind(history.Rewind{Time: good}); n != want || err != nil {
					t.Fatalf("rewound %d keys, %v; want %d", n, err, want)
				}
			}
			r.expect("key:77", "good77")
			r.expectKeys(keys)

			// Killed half way through writing it, none of it has happened.
			r.kill()
			name := r.names(segmentSuffix)[0]
			whole := r.Disk.Files()[name]
			r.Disk.SetFile(name, whole[:len(whole)-40<<10])
			r.open()
			r.expect("extra", "bad")
			r.expectAt("key:77", r.db.Now(), map[string]string{"overwritten": "bad77"}[damage])

			// An undo can be undone.
			for _, to := range []int64{good, bad} {
				_, err := r.rewind(history.Rewind{Time: to})
				r.must(err)
			}
			r.expect("extra", "bad")
		})
	}
}

func TestARewindThatCannotFitChangesNothing(t *testing.T) {
	for limits, want := range map[kv.Limits]error{
		{MaxMemory: 100 << 10, Policy: kv.AllKeysLRU}: kv.ErrMemoryLimit,
		{MaxMemory: 300 << 10, Policy: kv.AllKeysLRU}: kv.ErrMemoryLimit,
		{Capacity: 4999, Policy: kv.AllKeysLRU}:       kv.ErrCapacity,
	} {
		r := newRig(t, storage.Options{})
		r.fill(5000, "value")
		then := r.db.Now()
		r.flush()
		r.set("present", "v")
		r.db.Configure(storage.Options{Limits: limits})
		if _, err := r.rewind(history.Rewind{Time: then}); !errors.Is(err, want) {
			t.Errorf("under %+v: %v", limits, err)
		}
		r.expect("present", "v")
		r.expectKeys(1)
	}
}

func TestAHugeCommitIsSplitWithNoGapAndNoRepeat(t *testing.T) {
	const keys = 3 * query.MaxFeedEvents
	r := newRig(t, storage.Options{})
	r.fill(keys, "v")
	r.must(r.db.Save())
	r.set("last", "v")
	var at history.Cursor
	seen, pages := 0, 0
	for more := true; more; pages++ {
		var events []history.Event
		var err error
		events, at, more, err = r.db.Changes(context.Background(), 0, history.Feed{After: at, Count: 10})
		r.must(err)
		for _, e := range events {
			if want := fmt.Sprint("key:", seen); string(e.Key) != want && (seen != keys || string(e.Key) != "last") {
				t.Fatalf("event %d is for %s", seen, e.Key)
			}
			seen++
		}
		if pages == 1 {
			at.Offset = 0
			r.kill()
			r.open()
		}
	}
	if seen != keys+1 || pages < 3 {
		t.Errorf("%d events in %d pages", seen, pages)
	}
	moved := r.db.Beyond(at)
	select {
	case <-moved:
		t.Error("the log has not moved yet")
	default:
	}
	r.set("next", "v")
	<-moved
}

func TestPagingThroughThePastReadsTheLogOnce(t *testing.T) {
	r := newRig(t, storage.Options{})
	r.fill(5000, "v")
	reads := 0
	r.Disk.FailWith(func(op, _ string) error {
		if op == "read" {
			reads++
		}
		return nil
	})
	seen, pages := map[string]bool{}, 0
	for cursor := uint64(0); pages == 0 || cursor != 0; pages++ {
		r.set("busy", "v") // so that each page asks about a later time
		r.must(r.db.AsOf(context.Background(), 0, r.db.Now(), nil, func(tx *keyspace.Tx) error {
			cursor = tx.Scan(cursor, 20, func(key []byte, _ kv.Kind) { seen[string(key)] = true })
			return nil
		}))
	}
	if len(seen) != 5001 || reads > 2*pages+10 {
		t.Errorf("%d keys in %d pages took %d reads", len(seen), pages, reads)
	}
}

func TestReadsOfThePastStopWithTheirContext(t *testing.T) {
	r := newRig(t, storage.Options{})
	then := r.db.Now()
	for i := range 2 * datadir.PollEvery {
		r.set("k", fmt.Sprint(i))
	}
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_, historyErr := r.db.History(ctx, 0, []byte("k"), history.Range{To: r.db.Now(), Count: 10000})
	_, rewindErr := r.db.Rewind(ctx, 0, history.Rewind{Time: then}, r.db.Update)
	_, _, _, changesErr := r.db.Changes(ctx, 0, history.Feed{Count: 10000})
	asOfErr := r.db.AsOf(ctx, 0, r.db.Now(), nil, func(tx *keyspace.Tx) error { tx.Len(); return nil })
	for i, err := range []error{historyErr, rewindErr, changesErr, asOfErr} {
		if !errors.Is(err, context.Canceled) {
			t.Errorf("read %d gave %v", i, err)
		}
	}
}

func TestExcludedKeysAreDurableAndHaveNoPast(t *testing.T) {
	r := newRig(t, storage.Options{Exclude: []string{"token:*"}})
	r.set("token:1", "old")
	r.must(r.db.Save())
	r.set("plain", "old")
	then := r.db.Now()
	r.flush()
	r.set("token:2", "new")
	r.kill()
	r.open()
	if n, err := r.rewind(history.Rewind{Time: then}); n != 1 || err != nil {
		t.Errorf("rewound %d keys, %v", n, err)
	}
	r.expect("token:1", "")
	r.expect("token:2", "new")
	r.expectAt("token:1", then, "")
	events, _, _, err := r.db.Changes(context.Background(), 0, history.Feed{Count: 100})
	if err != nil || len(events) != 3 || len(r.history("token:2")) != 0 {
		t.Errorf("the feed has %+v, %v", events, err)
	}
	r.must(r.db.AsOf(context.Background(), 0, then, nil, func(tx *keyspace.Tx) error {
		if n := tx.Len(); n != 1 {
			t.Errorf("%d keys in the past", n)
		}
		return nil
	}))
	r.must(r.tryForget("token:1"))
	if r.pass(time.Second); r.filesHolding("token:1") != nil {
		t.Errorf("%q still hold the key", r.filesHolding("token:1"))
	}
}

// withSecretKey returns a store with a key in a saved snapshot, in two segments and in patches.
func withSecretKey(t *testing.T) (r *rig, times []int64) {
	r = newRig(t, storage.Options{Sync: storage.SyncAlways})
	r.set("secret-name", strings.Repeat("secret-value", 10))
	r.set("other", "1")
	times = append(times, r.db.Now())
	r.must(r.db.Save())
	_, err := r.write("patch", func(tx *keyspace.Tx) error {
		_, _ = tx.Set([]byte("other"), []byte("2"), kv.NoDeadline)
		_, err := tx.SetRange([]byte("secret-name"), 3, []byte("secret-patch"))
		return err
	})
	r.must(err)
	return r, append(times, r.db.Now())
}

func (r *rig) expectForgotten(times []int64) {
	r.t.Helper()
	r.expect("secret-name", "")
	for i, at := range times {
		r.expectAt("secret-name", at, "")
		r.expectAt("other", at, fmt.Sprint(i+1))
	}
	if h := r.history("secret-name"); len(h) > 0 {
		r.t.Fatalf("history: %+v", h)
	}
}

func TestForgetFinishesWhereverItIsCutShort(t *testing.T) {
	for _, once := range []bool{true, false} {
		for failAt, ops := 1, 0; failAt <= ops+1; failAt++ { // until the failure is not reached
			r, times := withSecretKey(t)
			r.must(r.tryForget("secret-name"))
			r.expectForgotten(times)
			if failAt%2 == 0 {
				r.must(r.db.Snapshot())
			}
			ops = 0
			r.Disk.FailWith(func(string, string) error {
				if ops++; ops == failAt || ops > failAt && !once {
					return syscall.EIO
				}
				return nil
			})
			r.db.eraseForgotten()
			r.Disk.PowerCut(rand.New(rand.NewPCG(*firstSeed, uint64(failAt))))
			r.Reboot()
			r.kill()
			r.Disk.FailWith(nil)
			r.open()
			r.expectForgotten(times)
			r.pass(time.Second)
			if held := r.filesHolding("secret-"); len(held) > 0 && !strings.HasPrefix(held[0], asideName) || r.db.Stats().Forgetting != 0 {
				t.Fatalf("after operation %d failed, %q hold the key\n%s", failAt, held, r.logs.String())
			}
			r.must(r.db.Update(r.db.Load))
			r.expectForgotten(times)
			r.stop()
			r.check()
		}
	}
}

func TestAForgottenKeyStartsAfreshAboveItsVersions(t *testing.T) {
	r, _ := withSecretKey(t)
	r.must(r.tryForget("secret-name"))
	if pending := r.db.Stats().Forgetting; pending != 1 {
		t.Errorf("%d pending", pending)
	}
	r.pass(time.Second)
	r.kill()
	r.open()
	r.set("secret-name", "public")
	if h := r.history("secret-name"); len(h) != 1 || h[0].Version != 4 || r.db.Stats().Segments != 2 {
		t.Errorf("history %+v in %q", h, r.names(""))
	}
}

func TestErasingUnderWritersAndReaders(t *testing.T) {
	r := newRig(t, storage.Options{})
	var wg sync.WaitGroup
	for w := range 3 {
		wg.Go(func() {
			key := fmt.Sprint("kept", w)
			for i := range 150 {
				value := fmt.Sprint(i, strings.Repeat(".", 10<<10))
				_, err := r.trySet(key, value)
				e, readErr := r.db.GetAt(context.Background(), 0, []byte(key), r.db.Now())
				if err != nil || readErr != nil || string(e.Value) != value {
					t.Errorf("%s is %.10q, not %d: %v, %v", key, e.Value, i, err, readErr)
				}
			}
		})
	}
	for i := range 10 {
		r.set("secret-name", fmt.Sprint("secret-value", i))
		r.must(r.tryForget("secret-name"))
		r.pass(time.Second)
	}
	wg.Wait()
	r.pass(time.Second)
	r.pass(time.Second)
	r.kill()
	r.check()
	r.open()
	if held := r.filesHolding("secret-"); held != nil || len(r.history("kept1")) != 150 {
		t.Errorf("%q hold the key; %d versions of another", held, len(r.history("kept1")))
	}
}

func TestReadFolderInSeveralPasses(t *testing.T) {
	r, _ := withSecretKey(t)
	r.fill(2000, "then")
	then := r.db.Now()
	r.flush()
	r.must(r.tryForget("secret-name"))
	r.kill()
	got := map[string]string{}
	r.must(check.ReadFolder(context.Background(), *r.Machine(), "data", then, []string{"other"}, 20<<10, func(e *kv.Entry) error {
		got[string(e.Key)] += string(e.Value)
		return nil
	}))
	if len(got) != 2000 || got["key:1999"] != "then1999" {
		t.Errorf("%d keys; key:1999 is %q", len(got), got["key:1999"])
	}
}

func TestAnUndoThatIsReadAgainKeepsItsPart(t *testing.T) {
	r := newRig(t, storage.Options{Backup: storage.BackupOptions{Store: objstore.NewMem()}})
	r.db.Maintain()
	req := history.Undo{From: r.db.Now(), To: math.MaxInt64, DryRun: true, Part: history.AllKeys.FirstHalf(), PartMemory: 1 << 20}
	written := make(map[bool]bool) // one key in the part, and one outside it
	for i := 0; len(written) < 2; i++ {
		key := fmt.Sprint("k", i)
		if inPart := req.Part.Has(commit.KeyHash([]byte(key))); !written[inPart] {
			written[inPart] = true
			r.set(key, "v")
		}
	}
	attempts := 0
	done, err := r.db.Undo(t.Context(), 0, req, func(apply func(*keyspace.Tx) error) error {
		if attempts++; attempts == 1 {
			return &history.TooOldError{} // as when the folder is trimmed meanwhile
		}
		return r.db.Update(apply)
	})
	if done.Keys != 1 || done.Next != req.Part+1 || err != nil {
		t.Fatalf("%+v, %v; want one key, and the other half still to come", done, err)
	}
}
