package persistence

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

// A realFolder is a data folder on the real file system, whose ways with files are what is tested.
// Its clock is a fake.
type realFolder struct {
	*rig
	path string
	seen map[uint64]bool // the versions that k has had
}

func newRealFolder(t *testing.T) *realFolder {
	f := &realFolder{&rig{Fake: machine.NewFake(), t: t}, filepath.Join(t.TempDir(), "data"), map[uint64]bool{}}
	t.Cleanup(func() { _ = f.db.Close() })
	return f
}

func (f *realFolder) machine() machine.Machine {
	m := *f.Machine()
	m.FS = vfs.OS{}
	return m
}

// start opens the folder a little later, and writes k a few times.
func (f *realFolder) start() (last uint64) {
	f.t.Helper()
	f.Clock.Advance(time.Millisecond)
	var err error
	f.db, err = Open(f.machine(), f.path, f.opts)
	f.must(err)
	for range 3 {
		if last = f.set("k", "v"); f.seen[last] || last >= 1<<53 {
			f.t.Fatalf("k got version %d, after %v", last, f.seen)
		}
		f.seen[last] = true
	}
	return last
}

// crash leaves the files as a killed process would.
func (f *realFolder) crash() {
	f.db.loaded.Store(false)
	f.must(f.db.Close())
}

func (f *realFolder) backUp() map[string]string {
	entries, err := os.ReadDir(f.path)
	f.must(err)
	files := map[string]string{}
	for _, entry := range entries {
		if entry.Name() == "lock" {
			continue
		}
		data, err := os.ReadFile(filepath.Join(f.path, entry.Name()))
		f.must(err)
		files[entry.Name()] = string(data)
	}
	return files
}

// write writes into a file that is there already, as cp does.
func (f *realFolder) write(name, data string) {
	f.must(os.MkdirAll(f.path, 0o700))
	f.must(os.WriteFile(filepath.Join(f.path, name), []byte(data), 0o600))
}

func (f *realFolder) remove(name string) { f.must(os.RemoveAll(filepath.Join(f.path, name))) }

// awaitFileTime returns once the file system's clock, which is coarse, has moved.
func (f *realFolder) awaitFileTime() {
	path := filepath.Join(filepath.Dir(f.path), "tick")
	now := func() time.Time {
		f.must(os.WriteFile(path, []byte("x"), 0o600))
		info, err := os.Stat(path)
		f.must(err)
		return info.ModTime()
	}
	for began := now(); !now().After(began); {
		runtime.Gosched()
	}
}

// restore replaces the files with a backup's, and has put write each.
func (f *realFolder) restore(backup map[string]string, put func(f *realFolder, name, data, old string, exists bool)) {
	f.awaitFileTime()
	current := f.backUp()
	for name := range current {
		if _, keep := backup[name]; !keep {
			f.remove(name)
		}
	}
	for name, data := range backup {
		old, exists := current[name]
		put(f, name, data, old, exists)
	}
}

var waysToRestore = map[string]func(f *realFolder, name, data, old string, exists bool){
	"in place, as cp does": func(f *realFolder, name, data, _ string, _ bool) { f.write(name, data) },
	"as new files, as tar does": func(f *realFolder, name, data, _ string, _ bool) {
		f.remove(name)
		f.write(name, data)
	},
	"only what differs, as rsync does": func(f *realFolder, name, data, old string, exists bool) {
		if !exists || old != data {
			f.write("draft", data)
			f.must(os.Rename(filepath.Join(f.path, "draft"), filepath.Join(f.path, name)))
		}
	},
}

func TestARestoredFolderRepeatsNoVersion(t *testing.T) {
	for name, put := range waysToRestore {
		t.Run(name, func(t *testing.T) {
			f := newRealFolder(t)
			f.start()
			live := f.backUp()
			f.set("other", "v")
			f.seen[f.set("k", "v")] = true
			f.pass(4 * time.Second) // the reservation is renewed
			f.crash()
			f.restore(live, put)
			f.start()
			f.stop()

			stopped := f.backUp()
			for _, backup := range []map[string]string{stopped, stopped, live, live} {
				f.start()
				f.stop()
				f.restore(backup, put)
			}
			f.start()
		})
	}
}

func TestASnapshotRestoredTwiceRepeatsNoVersion(t *testing.T) {
	for _, keys := range []int{0, 1} {
		f := newRealFolder(t)
		var err error
		f.db, err = Open(f.machine(), f.path, f.opts)
		f.must(err)
		for range keys {
			f.seen[f.set("k", "v")] = true
		}
		f.Clock.Advance(time.Second)
		f.must(f.db.Save())
		var name, data string
		for n, d := range f.backUp() {
			if strings.HasSuffix(n, snapshotSuffix) && n > name {
				name, data = n, d
			}
		}
		for range 3 {
			f.stop()
			f.remove("")
			f.write(name, data)
			f.start()
		}
	}
}

func TestAFolderThatIsNoCopySkipsNothing(t *testing.T) {
	f := newRealFolder(t)
	f.start()
	f.crash()
	f.start()
	f.stop()
	moved := f.path + "-moved"
	f.must(os.Rename(f.path, moved))
	f.path = moved
	if f.db.state.Synced().Stamp.File.Born != 0 {
		f.awaitFileTime()
		for name := range f.backUp() {
			f.must(os.Chmod(filepath.Join(f.path, name), 0o640))
		}
	}
	if last := f.start(); last != 9 {
		t.Errorf("the ninth write got version %d", last)
	}
	stamps, _ := filepath.Glob(filepath.Join(f.path, "stamp-*"))
	if len(stamps) != 1 {
		t.Errorf("the folder has the stamps %q", stamps)
	}
}

func TestAMarkedFolderSkipsOnce(t *testing.T) {
	r := newRig(t, storage.Options{})
	r.set("gone", "v")
	r.set("kept", "v")
	if err := MarkRestored(*r.Machine(), "data"); err == nil {
		t.Error("marked a folder that is in use")
	}
	r.stop()
	r.must(MarkRestored(*r.Machine(), "data"))
	r.open()
	r.kill() // the skip must outlast a start that writes nothing
	r.Clock.Advance(time.Hour)
	r.open()
	first := r.set("new", "v")
	_, err := r.write("del", func(tx *keyspace.Tx) error { tx.FlushAll(); return nil })
	r.must(err)
	r.stop()
	r.open()
	if again := r.set("gone", "v"); first < 1<<32 || again != first+1 {
		t.Errorf("versions %d and %d", first, again)
	}
	if n := strings.Count(r.logs.String(), "skip ahead"); n != 1 {
		t.Errorf("skipped %d times", n)
	}
}

func TestRestoresDifferWhileTheClockIsBehind(t *testing.T) {
	f := newRealFolder(t)
	f.start()
	f.stop()
	backup := f.backUp()
	m := f.machine()
	m.Clock = func() (wall, steady int64) { return 1, 0 }
	for range 3 {
		f.restore(backup, waysToRestore["as new files, as tar does"])
		var err error
		f.db, err = Open(m, f.path, f.opts)
		f.must(err)
		version := f.set("k", "v")
		if f.seen[version] || version < 1<<32 {
			t.Errorf("k got version %d, after %v", version, f.seen)
		}
		f.seen[version] = true
		f.stop()
	}
}

func TestASkipWhileOpenOutlastsARebuildAndACrash(t *testing.T) {
	r := newRig(t, storage.Options{})
	r.must(r.db.SkipVersions("a test"))
	first := r.set("a", "v")
	r.db.Store().Invalidate()
	second := r.set("b", "v")
	r.kill()
	r.open()
	var third uint64
	r.must(r.db.Update(func(tx *keyspace.Tx) (err error) {
		third, err = tx.Set([]byte("c"), []byte("v"), kv.NoDeadline)
		return err
	}))
	if first < 1<<32 || second != first || third != first {
		t.Errorf("new keys got versions %d, %d and %d", first, second, third)
	}
}
