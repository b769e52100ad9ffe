package persistence

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// A commitTracker writes numbered commits, each of which sets two keys and has its number as its
// position, and remembers what it was told about them.
type commitTracker struct {
	*rig
	next     int
	acked    map[int]int64 // commit times
	refused  map[int]bool  // told that it certainly did not happen
	lastAck  int
	versions uint64 // the highest that a client has seen
}

func newCommitTracker(t *testing.T, opts storage.Options) *commitTracker {
	l := &commitTracker{rig: &rig{Fake: machine.NewFake(), t: t, opts: opts}, acked: map[int]int64{}, refused: map[int]bool{}}
	t.Cleanup(l.kill)
	return l
}

// padding makes some commits span several chunks, and all of them several sectors.
func padding(n int) string { return strings.Repeat("x", []int{600, 700, 17 << 10}[n%3]) }

func (l *commitTracker) commit() {
	l.next++
	n := l.next
	var version uint64
	at, err := l.follow(l.db.Store().NewTx(), positionOf(n), func(tx *keyspace.Tx) (err error) {
		for _, key := range []string{"left", "right"} {
			if version, err = tx.Set([]byte(key), []byte(strconv.Itoa(n)+padding(n)), kv.NoDeadline); err != nil {
				break
			}
		}
		return err
	})
	if err == nil {
		if version <= l.versions {
			l.t.Fatalf("commit %d got version %d, though %d had been handed out", n, version, l.versions)
		}
		l.acked[n], l.lastAck, l.versions = at, n, version
	} else if failure, ok := errors.AsType[*storage.WriteError](err); !ok || !failure.Unknown {
		l.refused[n] = true
	}
	if left, err := l.tryGet("left"); err == nil {
		l.expectNumber(left)
	}
}

// positionOf gives the stream a new ID every few commits.
func positionOf(n int) kv.Position {
	if n == 0 {
		return kv.Position{}
	}
	return kv.Position{ID: strconv.Itoa(n / 5), Offset: int64(n) * 1000, DB: n % 3}
}

// expectNumber returns the number of the commit that wrote a value, which must be the store's position.
func (l *commitTracker) expectNumber(value string) int {
	l.t.Helper()
	n, _ := strconv.Atoi(strings.TrimRight(value, "x"))
	l.expectPosition(positionOf(n))
	return n
}

// work touches every kind of file operation. Any of them may fail.
func (l *commitTracker) work() {
	for round := range 2 {
		if l.tryOpen() != nil {
			continue
		}
		for step := range 7 {
			l.commit()
			l.Clock.Advance(3 * time.Second)
			switch step {
			case 1, 4, 6:
				l.db.Maintain()
			case 2:
				_ = l.db.Save()
			}
		}
		if round == 0 {
			_ = l.db.Close()
		}
	}
}

// audit opens the folder and checks that it holds a whole commit, at least the
// commit atLeast, and a true history.
func (l *commitTracker) audit(atLeast int) {
	l.t.Helper()
	l.Disk.FailWith(nil)
	l.open()
	left, err := l.tryGet("left")
	l.must(err)
	l.expect("right", left)
	n := l.expectNumber(left)
	if n < atLeast || l.refused[n] {
		l.t.Fatalf("the store holds commit %d; acknowledged: %d, refused: %v", n, atLeast, l.refused)
	}
	for i, at := range l.acked {
		if i <= n && at >= l.db.Stats().Horizon {
			l.expectAt("right", at, strconv.Itoa(i)+padding(i))
		}
	}
	for _, v := range l.history("left") {
		if i, _ := strconv.Atoi(strings.TrimRight(string(v.Value), "x")); l.refused[i] {
			l.t.Fatalf("history holds commit %d, which was refused", i)
		}
	}
	before := l.acked[l.lastAck]
	if l.commit(); l.lastAck != l.next || l.acked[l.next] <= before {
		l.t.Fatalf("after recovery, commit %d failed or went back in time", l.next)
	}
	l.stop()
	l.check()
}

// Each file operation in turn is where the trouble starts: it fails once and the
// disk works again, or it is the last before the end. Then the process is killed,
// or the power is cut.
func TestEveryOperationMayFail(t *testing.T) {
	endings := []struct {
		name    string
		sync    storage.SyncMode
		durable bool
		end     func(*commitTracker, *rand.Rand)
	}{
		{"always, power cut", storage.SyncAlways, true, func(l *commitTracker, _ *rand.Rand) { l.PowerCut() }},
		{"always, ragged power cut", storage.SyncAlways, true, func(l *commitTracker, rng *rand.Rand) { l.Disk.PowerCut(rng); l.Reboot() }},
		{"everysec, kill", storage.SyncEverySecond, true, func(l *commitTracker, _ *rand.Rand) { l.Kill() }},
		{"everysec, ragged power cut", storage.SyncEverySecond, false, func(l *commitTracker, rng *rand.Rand) { l.Disk.PowerCut(rng); l.Reboot() }},
	}
	stride := 1
	if testing.Short() {
		stride = 13
	}
	for _, ending := range endings {
		for _, once := range []bool{true, false} {
			t.Run(fmt.Sprint(ending.name, ", once=", once), func(t *testing.T) {
				t.Parallel()
				for failAt, ops := 1, 0; failAt <= ops+1; failAt += stride { // until the failure is not reached
					l := newCommitTracker(t, storage.Options{Sync: ending.sync, Retention: 8 * time.Second, SegmentSize: 2000})
					ops = 0
					var failed string
					l.Disk.FailWith(func(op, name string) error {
						if ops++; ops == failAt {
							failed = op + " " + name
						}
						if ops == failAt || ops > failAt && !once {
							return syscall.EIO
						}
						return nil
					})
					l.work()
					ending.end(l, rand.New(rand.NewPCG(*firstSeed, uint64(failAt))))
					l.kill()
					l.Clock.Step(-time.Hour)
					atLeast := l.lastAck
					if !ending.durable {
						atLeast = 0
					}
					func() {
						defer func() {
							if t.Failed() {
								t.Logf("operation %d failed: %s\n%s", failAt, failed, l.logs.String())
							}
						}()
						l.audit(atLeast)
					}()
				}
			})
		}
	}
}

// A start puts the clock ahead of the wall clock. A kill before the next commit leaves no trace of that in the log.
func TestAKillRightAfterAStartDoesNotTakeTheClockBack(t *testing.T) {
	for name, end := range map[string]func(*rig){
		"power cut":    func(r *rig) { r.PowerCut(); r.kill() },
		"orderly stop": (*rig).stop,
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, DefaultOptions())
			r.set("k", "old")
			r.pass(time.Second)
			r.pass(time.Second)
			bookmark := r.db.Now()
			end(r)
			r.Clock.Step(-time.Minute)
			for range 3 {
				r.open()
				r.kill()
			}
			r.open()
			if now := r.db.Now(); now < bookmark || now > bookmark+2*datadir.TimeLead {
				t.Errorf("the clock resumes %v after a time that was shown", time.Duration(now-bookmark))
			}
			r.set("k", "new")
			r.pass(2 * time.Second)
			r.expectAt("k", bookmark, "old")
		})
	}
}

func TestEverysecLosesOnlyWhatCameAfterTheLastSync(t *testing.T) {
	r := newRig(t, DefaultOptions())
	r.set("k", "synced")
	r.pass(time.Second)
	told := r.set("k", "lost")
	bookmark := r.db.Now()
	r.PowerCut()
	r.kill()
	r.Clock.Step(-time.Minute)
	r.open()
	r.expect("k", "synced")
	if version := r.set("k", "new"); version <= told {
		t.Errorf("version %d was handed out again", version)
	}
	r.expectAt("k", bookmark, "synced")

	// The skip outlives the snapshot and the next restart, for untouched keys too.
	r.stop()
	r.open()
	if version := r.set("other", "v"); version <= told {
		t.Errorf("a key that may have been lost starts again at %d", version)
	}
}

func TestKillSkipsNoVersions(t *testing.T) {
	r := newRig(t, DefaultOptions())
	r.set("k", "1")
	before := r.db.Now()
	r.kill()
	r.open()
	if version, now := r.set("k", "2"), r.db.Now(); version != 2 || now-before > int64(time.Millisecond) {
		t.Errorf("version %d, %v later", version, time.Duration(now-before))
	}
}

func TestFullDisk(t *testing.T) {
	for _, noticed := range []bool{true, false} {
		t.Run(fmt.Sprint("noticed in time=", noticed), func(t *testing.T) {
			r := newRig(t, DefaultOptions())
			r.set("k", "before")
			then := r.db.Now()
			r.Disk.SetCapacity(r.db.Stats().DiskBytes + datadir.StateSize + 100)
			if noticed {
				r.db.Maintain()
			}
			for range 3 {
				_, err := r.trySet("k", strings.Repeat("refused", 100))
				if failure, ok := errors.AsType[*storage.WriteError](err); !ok || failure.Unknown {
					t.Fatalf("a write to a full disk gave %v", err)
				}
				r.expect("k", "before")
				r.expectAt("k", then, "before")
				r.expectAt("k", r.db.Now(), "before")
				r.pass(time.Second)
			}
			if rebuilt := strings.Count(r.logs.String(), "rebuilt memory"); rebuilt != map[bool]int{true: 0, false: 1}[noticed] {
				t.Errorf("memory was rebuilt %d times", rebuilt)
			}
			r.Disk.SetCapacity(1 << 30)
			r.pass(time.Second)
			if version := r.set("k", "after"); version != 2 || r.db.Stats().WriteErr != nil {
				t.Errorf("version %d, %v", version, r.db.Stats().WriteErr)
			}
			r.kill()
			r.check()
			r.open()
			if h := r.history("k"); len(h) != 2 || string(h[1].Value) != "after" {
				t.Errorf("history: %+v", h)
			}
		})
	}
}

func TestAFailedSyncStopsWritesForGood(t *testing.T) {
	r := newRig(t, storage.Options{Sync: storage.SyncAlways})
	r.set("k", "durable")
	r.Disk.FailWith(func(op, name string) error {
		if op == "sync" && strings.HasPrefix(name, segmentPrefix) {
			return syscall.EIO
		}
		return nil
	})
	_, err := r.trySet("k", "doubtful")
	if failure, ok := errors.AsType[*storage.WriteError](err); !ok || !failure.Unknown {
		t.Fatalf("got %v; want an unknown outcome", err)
	}
	r.Disk.FailWith(nil)
	r.pass(time.Minute)
	r.expect("k", "durable")
	r.expectAt("k", r.db.Now(), "durable")
	_, err = r.trySet("k", "refused")
	if failure, ok := errors.AsType[*storage.WriteError](err); !ok || failure.Unknown || !strings.Contains(err.Error(), "restart") {
		t.Fatalf("got %v; want a refusal", err)
	}
	if r.db.Close() == nil {
		t.Error("Close hid the failure")
	}
}

func TestAPanicCommitsNothing(t *testing.T) {
	for _, opts := range []storage.Options{{}, {NoLog: true}} {
		r := newRig(t, opts)
		r.set("a", "1")
		r.must(r.db.Save())
		told := r.set("b", "1")
		func() {
			defer func() { _ = recover() }()
			_ = r.db.Update(func(tx *keyspace.Tx) error {
				tx.Delete([]byte("a"))
				panic("half way")
			})
			t.Error("the panic did not reach the caller")
		}()
		r.expect("a", "1")
		r.expect("b", map[bool]string{false: "1", true: ""}[opts.NoLog])
		if version := r.set("b", "2"); version <= told {
			t.Errorf("version %d was handed out again", version)
		}
	}
}

// Writers, readers of the past and the background work all run at once, while
// writes to the log fail now and then. Every increment that was acknowledged
// counts, and no other.
func TestConcurrentWritersOnAFlakyDisk(t *testing.T) {
	for _, mode := range []storage.SyncMode{storage.SyncEverySecond, storage.SyncAlways} {
		r := newRig(t, storage.Options{Sync: mode, MaxHistoryBytes: 32 << 10, SegmentSize: 4000})
		writes := 0
		r.Disk.FailWith(func(op, name string) error {
			if op == "write" && strings.HasSuffix(name, segmentSuffix) {
				if writes++; writes%97 == 0 {
					return syscall.ENOSPC
				}
			}
			return nil
		})
		const writers, each = 6, 300
		var wg sync.WaitGroup
		for w := range writers {
			wg.Go(func() {
				tx, key := r.db.Store().NewTx(), []byte(fmt.Sprint("n", w%3))
				req := &kv.Request{Access: kv.Grow, Keys: [][]byte{key}}
				for acked := 0; acked < each; {
					var n int
					err := tx.Run(req, func(tx *keyspace.Tx) error {
						old, _, _ := tx.Get(key)
						n, _ = strconv.Atoi(string(old))
						_, err := tx.Set(key, []byte(strconv.Itoa(n+1)), kv.NoDeadline)
						return err
					})
					if err != nil || r.db.Wait(tx.Seen()) != nil || acked%50 == 49 {
						r.pass(time.Second)
					}
					if err != nil || r.db.Wait(tx.Seen()) != nil {
						continue
					}
					acked++
					e, err := r.db.GetAt(context.Background(), 0, key, tx.Seen())
					if _, old := errors.AsType[*history.TooOldError](err); !old && (err != nil || string(e.Value) != strconv.Itoa(n+1)) {
						t.Errorf("%s was %d, but its past says %q, %v", key, n+1, e.Value, err)
					}
				}
			})
		}
		wg.Wait()
		for range 2 {
			for i := range 3 {
				r.expect(fmt.Sprint("n", i), strconv.Itoa(writers/3*each))
			}
			r.kill()
			r.Disk.FailWith(nil)
			r.open()
		}
		if !strings.Contains(r.logs.String(), "rebuilt memory") {
			t.Error("no write failed")
		}
	}
}
