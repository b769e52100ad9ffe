package persistence

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/testutil/logtest"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/compressed"
	"github.com/yoredb/yore/store/keyspace"
)

// The names of files are part of the stored format.
const (
	asideName        = "set-aside"
	compressedSuffix = ".zst"
	indexSuffix      = ".idx"
	segmentPrefix    = "log-"
	segmentSuffix    = ".seg"
	snapshotSuffix   = ".jsonl"
)

// A rig is a DB on a fake machine.
type rig struct {
	*machine.Fake
	t    testing.TB
	opts storage.Options
	db   *DB
	logs logtest.Buffer
}

// DefaultOptions returns what `yore serve` uses when given no settings.
func DefaultOptions() storage.Options {
	values := settings.Defaults()
	return storage.OptionsFrom(&values)
}

func newRig(t testing.TB, opts storage.Options) *rig {
	r := &rig{Fake: machine.NewFake(), t: t, opts: opts}
	r.open()
	t.Cleanup(r.kill)
	return r
}

func (r *rig) tryOpen() (err error) {
	r.opts.Logger = slog.New(slog.NewTextHandler(&r.logs, nil))
	r.db, err = Open(*r.Machine(), "data", r.opts)
	return err
}

func (r *rig) open() {
	r.t.Helper()
	r.must(r.tryOpen())
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// kill ends the process; closing the DB afterwards only frees its memory.
func (r *rig) kill() {
	r.Kill()
	if r.db != nil {
		_ = r.db.CloseWithoutSnapshot()
		r.db = nil
	}
}

func (r *rig) stop() {
	r.t.Helper()
	r.must(r.db.Close())
}

// check fails unless the folder, which must not be open, is sound.
func (r *rig) check() storage.Report {
	r.t.Helper()
	report, err := Check(*r.Machine(), "data")
	if err != nil || len(report.Damage) > 0 {
		r.t.Fatalf("check: %v %q", err, report.Damage)
	}
	return report
}

// write runs fn as one commit and returns its time.
func (r *rig) write(command string, fn func(*keyspace.Tx) error) (int64, error) {
	r.db.Store().Tick()
	tx := r.db.Store().NewTx()
	err := tx.Run(&kv.Request{Command: command, Client: "tester", Access: kv.Grow, All: true}, fn)
	return tx.Seen(), errors.Join(err, r.db.Wait(tx.Seen()))
}

func (r *rig) trySet(key, value string) (version uint64, err error) {
	_, err = r.write("set", func(tx *keyspace.Tx) (err error) {
		version, err = tx.Set([]byte(key), []byte(value), kv.NoDeadline)
		return err
	})
	return version, err
}

func (r *rig) set(key, value string) uint64 {
	r.t.Helper()
	version, err := r.trySet(key, value)
	r.must(err)
	return version
}

func (r *rig) tryGet(key string) (value string, err error) {
	err = r.db.View(func(tx *keyspace.Tx) error {
		b, _, err := tx.Get([]byte(key))
		value = string(b)
		return err
	})
	return value, err
}

func (r *rig) expect(key, want string) {
	r.t.Helper()
	if got, err := r.tryGet(key); got != want || err != nil {
		r.t.Fatalf("%s = %.40q, %v; want %.40q", key, got, err, want)
	}
}

func (r *rig) expectAt(key string, t int64, want string) {
	r.t.Helper()
	if e, err := r.db.GetAt(context.Background(), 0, []byte(key), t); string(e.Value) != want || err != nil {
		r.t.Fatalf("%s at %d = %.40q, %v; want %.40q", key, t, e.Value, err, want)
	}
}

func (r *rig) expectTooOld(t int64) {
	r.t.Helper()
	_, err := r.db.GetAt(context.Background(), 0, []byte("k"), t)
	if old, ok := errors.AsType[*history.TooOldError](err); !ok || old.Horizon != r.db.Stats().Horizon {
		r.t.Fatalf("at %d: %v; want too old", t, err)
	}
}

func (r *rig) history(key string) []history.Revision {
	r.t.Helper()
	page, err := r.db.History(context.Background(), 0, []byte(key), history.Range{To: math.MaxInt64, Count: 1 << 20, Ascending: true})
	r.must(err)
	return page
}

// pass lets time go by, and then does the background work.
func (r *rig) pass(d time.Duration) {
	r.Clock.Advance(d)
	r.db.Maintain()
}

// names lists the files with a suffix, oldest first.
func (r *rig) names(suffix string) []string {
	var names []string
	for name := range r.Disk.Files() {
		if strings.HasSuffix(name, suffix) && !strings.Contains(name, "/") {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// plainFiles returns the contents of every file, with compressed ones expanded.
func (r *rig) plainFiles() map[string][]byte {
	r.t.Helper()
	files := r.Disk.Files()
	for _, name := range r.names(compressedSuffix) {
		contents, err := compressed.Open(bytes.NewReader(files[name]), int64(len(files[name])))
		r.must(err)
		files[name], err = io.ReadAll(io.NewSectionReader(contents, 0, contents.Size()))
		r.must(err)
	}
	return files
}

// compress does a round of compression that stops after so many pieces of work.
func (r *rig) compress(pieces int) {
	r.t.Helper()
	_, err := r.db.compressor.Run(func() bool { pieces--; return pieces > 0 })
	r.must(err)
}

func (r *rig) edit(name string, change func([]byte) []byte) {
	r.Disk.SetFile(name, change(r.Disk.Files()[name]))
}

// corrupt flips a bit of text where a file has it.
func (r *rig) corrupt(name, text string) {
	r.t.Helper()
	r.edit(name, func(b []byte) []byte {
		at := bytes.Index(b, []byte(text))
		if at < 0 {
			r.t.Fatalf("%s does not hold %q", name, text)
		}
		b[at] ^= 1
		return b
	})
}
