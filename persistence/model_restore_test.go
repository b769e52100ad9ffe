package persistence

import (
	"context"
	"errors"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/backup/restore"
)

// A timeline is what one server held, from when it took over until its folder was lost.
type timeline struct {
	run        string // the last that it shipped to
	since, end int64
	pasts      map[name][]past
	saves      map[int64]map[name]past // by the time of each explicit snapshot
}

// upTo returns a copy without what came after t.
func (l timeline) upTo(t int64) timeline {
	cut := timeline{pasts: map[name][]past{}, saves: map[int64]map[name]past{}}
	for n, all := range l.pasts {
		cut.pasts[n] = slices.DeleteFunc(slices.Clone(all), func(p past) bool { return p.time > t })
	}
	for at, saved := range l.saves {
		if at <= t {
			cut.saves[at] = maps.Clone(saved)
		}
	}
	return cut
}

// A restoreModel is a model whose folder is lost again and again.
type restoreModel struct {
	*model
	store     *objstore.Mem
	since     int64
	saves     map[int64]map[name]past
	abandoned []timeline
	handedOut uint64 // the highest version that any server has shown
}

// flaky fails one request in n, in any of the ways that a store may.
func flaky(seed uint64, n int) objstore.Hook {
	var mu sync.Mutex
	rng := rand.New(rand.NewPCG(seed, 1))
	return func(context.Context, objstore.Request, string) error {
		mu.Lock()
		defer mu.Unlock()
		if rng.IntN(n) > 0 {
			return nil
		}
		return []error{io.ErrUnexpectedEOF, objstore.ErrReplyLost}[rng.IntN(2)]
	}
}

// catchUp ends the store's faults first.
func (m *restoreModel) catchUp() {
	m.t.Helper()
	m.store.SetHook(nil)
	m.rig.catchUp()
}

func (m *restoreModel) disturb() {
	switch m.rng.IntN(14) {
	case 0:
		m.stop()
		m.reopen()
	case 1:
		m.kill()
		m.reopen()
	case 2:
		m.save()
		m.saves[m.db.Stats().LastSnapshot] = m.saved
	case 3:
		m.must(m.db.Snapshot())
	case 4:
		m.compress(1 + m.rng.IntN(3))
	case 5, 6:
		m.store.SetHook(flaky(m.rng.Uint64(), []int{1, 3, 10}[m.rng.IntN(3)]))
	case 7:
		m.store.SetHook(nil)
	case 8:
		if m.rng.IntN(3) == 0 {
			m.forgetEverywhere()
		}
	default:
		m.db.Maintain()
	}
}

// forgetEverywhere forgets a key. From the moment that the backup has that commit, no restore may bring the
// key back, so it does not wait for the erasure.
func (m *restoreModel) forgetEverywhere() {
	m.store.SetHook(nil)
	n := m.pick()
	if !m.current(n).liveAt(m.db.Store().Tick() + int64(time.Millisecond)) {
		return
	}
	m.forget(n)
	for _, l := range append(m.abandoned, timeline{saves: m.saves}) {
		delete(l.pasts, n)
		for _, saved := range l.saves {
			delete(saved, n)
		}
	}
	m.catchUp()
}

// restoreTo fills an empty disk from a flaky store. Some attempts end in a kill or a power cut.
func (m *restoreModel) restoreTo(fake *machine.Fake, req storage.RestoreRequest) (storage.RestoreReport, error) {
	m.store.SetHook(flaky(m.rng.Uint64(), 8))
	defer m.store.SetHook(nil)
	for m.rng.IntN(2) == 0 {
		left := m.rng.IntN(300)
		fake.Disk.FailWith(func(string, string) error {
			if left--; left < 0 {
				return errors.New("the machine has stopped")
			}
			return nil
		})
		report, err := Restore(m.t.Context(), *fake.Machine(), "data", m.opts, req)
		fake.Disk.FailWith(nil)
		if err == nil {
			return report, nil
		}
		if m.rng.IntN(2) == 0 {
			fake.Disk.PowerCut(m.rng)
		}
		if files := fake.Disk.Files(); files["restoring.json"] == nil && files["state.json"] != nil {
			fake.Disk = vfs.NewMem() // all but the last sync was done
		}
	}
	return Restore(m.t.Context(), *fake.Machine(), "data", m.opts, req)
}

// mayBeGone reports whether the backup has a right not to have a time.
func (m *restoreModel) mayBeGone(err error) bool {
	_, isGap := errors.AsType[*manifest.GapError](err)
	gone := isGap || errors.Is(err, restore.ErrNoRun) || errors.Is(err, manifest.ErrNothingToRestore)
	return gone && (m.opts.Retention != 0 || m.opts.Backup.Retention != 0)
}

// loseFolder replaces the folder with a restore to the end, or to an earlier time.
func (m *restoreModel) loseFolder() {
	if m.rng.IntN(3) == 0 {
		m.catchUp()
	}
	shipped, shown := m.db.Stats().Backup.ShippedUpTo, m.db.Store().Tick()
	m.kill()
	lost := timeline{since: m.since, pasts: m.pasts, saves: m.saves}
	for _, all := range m.pasts {
		for _, p := range all {
			m.handedOut = max(m.handedOut, p.version)
		}
	}
	m.Clock.Advance(time.Second)
	m.Disk = vfs.NewMem()
	report, err := m.restoreTo(m.Fake, storage.RestoreRequest{})
	m.must(err)
	if report.Time < shipped {
		m.t.Fatalf("restored up to %d, though the backup had %d", report.Time, shipped)
	}
	lost.run, lost.end = report.Run, report.Time
	m.abandoned = append(m.abandoned, lost)

	if m.rng.IntN(2) == 0 {
		lost = m.abandoned[m.rng.IntN(len(m.abandoned))]
		if fake, earlier, ok := m.restorePast(lost); ok {
			m.Disk, report = fake.Disk, earlier
		} else {
			lost = m.abandoned[len(m.abandoned)-1]
		}
	}
	kept := lost.upTo(report.Time)
	m.pasts, m.saves, m.saved, m.sealed = kept.pasts, kept.saves, nil, shown
	m.check()
	m.open()
	if saved := m.db.catalog.Peek().Saved; saved != nil {
		if m.saved = m.saves[saved.Time]; m.saved == nil {
			m.t.Fatalf("the saved snapshot, of %d, is not of this past", saved.Time)
		}
	}
	floor := m.db.state.Synced().MaxLostVersion
	if floor < m.handedOut {
		m.t.Fatalf("versions resume above %d, but %d was handed out", floor, m.handedOut)
	}
	for _, n := range m.names {
		m.gone[n] = floor
	}
	m.compareLive(0)
	m.catchUp()
	m.since = m.db.Store().Tick()
}

// restorePast restores some time of a lost server to another machine. It fails only if that time may be gone.
func (m *restoreModel) restorePast(l timeline) (*machine.Fake, storage.RestoreReport, bool) {
	req := storage.RestoreRequest{At: l.since + m.rng.Int64N(max(l.end-l.since, 0)+1), Since: []int64{0, storage.AllHistory, math.MaxInt64}[m.rng.IntN(3)]}
	if all := l.pasts[m.pick()]; len(all) > 0 && m.rng.IntN(2) == 0 {
		if t := all[m.rng.IntN(len(all))].time - m.rng.Int64N(2); t >= l.since && t <= l.end {
			req.At = t
		}
	}
	if l.end < l.since || m.rng.IntN(4) == 0 {
		req.Run, req.At = l.run, 0
	}
	fake := &machine.Fake{Clock: m.Clock, Disk: vfs.NewMem()}
	report, err := m.restoreTo(fake, req)
	if m.mayBeGone(err) {
		return nil, report, false
	}
	if err != nil || req.At != 0 && report.Time != req.At || req.At == 0 && report.Time != l.end {
		m.t.Fatalf("%+v gave %+v, %v", req, report, err)
	}
	return fake, report, true
}

// compareRestored asks a restored folder, which has no backup to fall back on, about every version.
func (m *restoreModel) compareRestored(fake *machine.Fake, report storage.RestoreReport, l timeline) {
	opts := m.opts
	opts.Backup = storage.BackupOptions{}
	other := &model{rig: &rig{Fake: fake, t: m.t, opts: opts}, rng: m.rng, names: m.names, pasts: l.upTo(report.Time).pasts}
	if notes := other.check().Notes; len(notes) > 0 || len(report.Notes) > 0 {
		m.t.Fatalf("the check notes %q, and the restore %q", notes, report.Notes)
	}
	other.reopen()
	defer other.kill()
	if horizon := other.db.Stats().Horizon; horizon != report.Horizon {
		m.t.Fatalf("the horizon is %d; the restore said %d", horizon, report.Horizon)
	}
	for n, all := range l.pasts {
		other.compareHistoryIn(n, history.Range{To: math.MaxInt64, Count: 1 << 20})
		for _, p := range all {
			other.compareGetAtOf(n, p.time-1)
			other.compareGetAtOf(n, p.time)
			other.times = append(other.times, p.time)
		}
	}
	for range min(len(other.times), 3) {
		other.compareAsOf()
	}
}

func TestRestoresMatchTheModel(t *testing.T) {
	eachSeed(t, func(t *testing.T, rng *rand.Rand) {
		store := objstore.NewMem()
		opts := DefaultOptions()
		opts.SegmentSize = []int64{500, 5000, 1 << 20}[rng.IntN(3)]
		opts.Retention = []time.Duration{0, 0, 10 * time.Second}[rng.IntN(3)]
		opts.LargeSize = []int{0, 20, 200}[rng.IntN(3)]
		opts.Format = []int{0, 0, 1}[rng.IntN(3)]
		opts.Backup = storage.BackupOptions{Store: store, Retention: []time.Duration{0, 0, time.Minute}[rng.IntN(3)]}
		m := &restoreModel{model: newModel(t, rng, opts), store: store, saves: map[int64]map[name]past{}}
		m.catchUp()
		m.since = m.db.Store().Tick()
		compared := 0
		for range 6 {
			for range 20 + rng.IntN(100) {
				m.Clock.Advance(time.Duration(rng.IntN(2)*rng.IntN(400)) * time.Millisecond)
				m.commit()
				if rng.IntN(3) == 0 {
					m.disturb()
				}
			}
			m.loseFolder()
			for _, l := range []timeline{m.abandoned[len(m.abandoned)-1], m.abandoned[rng.IntN(len(m.abandoned))]} {
				if fake, report, ok := m.restorePast(l); ok {
					m.compareRestored(fake, report, l)
					compared++
				}
			}
		}
		if compared == 0 {
			t.Error("no past could be restored")
		}
	})
}
