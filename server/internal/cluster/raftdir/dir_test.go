package raftdir

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/vfs"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open makes segments and the cache small, so that a few entries outgrow both.
func open(t testing.TB, fsys vfs.FS, path string) *Dir {
	t.Helper()
	d, err := Open(fsys, path)
	must(t, err)
	d.segmentSize, d.cache.limit = 4000, 2000
	return d
}

func mark(index, term uint64) string { return fmt.Sprintf("<%d/%d>", index, term) }

func entries(from, to, term uint64) (batch []*raft.Log) {
	for i := from; i <= to; i++ {
		batch = append(batch, &raft.Log{Index: i, Term: term, Data: bytes.Repeat([]byte(mark(i, term)), 60)})
	}
	return batch
}

func readLog(t testing.TB, d *Dir) (log []*raft.Log) {
	t.Helper()
	first, _ := d.FirstIndex()
	last, _ := d.LastIndex()
	for i := max(first, 1); i <= last; i++ {
		log = append(log, new(raft.Log))
		must(t, d.GetLog(i, log[len(log)-1]))
	}
	for _, i := range []uint64{first - 1, last + 1} {
		if err := d.GetLog(i, new(raft.Log)); !errors.Is(err, raft.ErrLogNotFound) {
			t.Fatalf("entry %d, outside %d to %d: %v", i, first, last, err)
		}
	}
	return log
}

func wantLog(t testing.TB, d *Dir, want []*raft.Log) {
	t.Helper()
	if got := readLog(t, d); !reflect.DeepEqual(got, want) {
		t.Fatalf("the log's %d entries are not the %d expected", len(got), len(want))
	}
}

func saveSnapshot(d *Dir, index uint64, data string) error {
	members := raft.Configuration{Servers: []raft.Server{{Suffrage: raft.Nonvoter, ID: "a", Address: "a:1"}}}
	sink, err := d.Snapshots().Create(1, index, 2, members, 3, nil)
	if err != nil {
		return err
	}
	_, err = io.WriteString(sink, data)
	return errors.Join(err, sink.Close(), sink.Close())
}

func TestEveryFieldSurvivesOnTheRealDisk(t *testing.T) {
	path := filepath.Join(t.TempDir(), "raft")
	want := []*raft.Log{
		{Index: 7, Term: 1, Type: raft.LogNoop},
		{Index: 8, Term: 2, Type: raft.LogConfiguration, Data: []byte("data"), Extensions: []byte("more"), AppendedAt: time.Unix(5, 6)},
		{Index: 9, Term: 2, Data: bytes.Repeat([]byte{0xfe}, 4<<20)},
	}
	d := open(t, vfs.OS{}, path)
	must(t, d.StoreLogs(want))
	must(t, d.Close())
	if err := d.StoreLog(&raft.Log{Index: 10}); !errors.Is(err, os.ErrClosed) {
		t.Errorf("a write after Close: %v", err)
	}
	d = open(t, vfs.OS{}, path)
	defer d.Close()
	wantLog(t, d, want)
	if got, want := d.Size(), int64(3*recordHead+8+4<<20); got != want {
		t.Errorf("the size is %d, want %d", got, want)
	}
}

func TestABatchIsOneWriteAndOneSync(t *testing.T) {
	mem := vfs.NewMem()
	d := open(t, mem, "")
	must(t, d.StoreLogs(entries(1, 1, 1)))
	var ops []string
	mem.FailWith(func(op, _ string) error { ops = append(ops, op); return nil })
	must(t, d.StoreLogs(entries(2, 4, 1)))
	must(t, d.GetLog(4, new(raft.Log)))
	if got := strings.Join(ops, " "); got != "write sync" {
		t.Errorf("a batch and a read of it took: %s", got)
	}
}

func TestReadsDoNotWaitForASync(t *testing.T) {
	d := open(t, vfs.NewMem(), "")
	must(t, d.StoreLogs(entries(1, 6, 1)))
	s := d.state.appending()
	s.file = syncHook{s.file, func() { wantLog(t, d, entries(1, 6, 1)) }}
	must(t, d.StoreLogs(entries(7, 7, 1)))
}

type syncHook struct {
	vfs.File
	during func()
}

func (f syncHook) Sync() error { f.during(); return f.File.Sync() }

func TestReadsRaceDeletes(t *testing.T) {
	d := open(t, vfs.NewMem(), "")
	var readers sync.WaitGroup
	done := make(chan struct{})
	defer readers.Wait()
	defer close(done)
	readers.Go(func() {
		for {
			select {
			case <-done:
				return
			default:
			}
			var e raft.Log
			first, _ := d.FirstIndex()
			if err := d.GetLog(first, &e); !errors.Is(err, raft.ErrLogNotFound) && (err != nil || !reflect.DeepEqual(&e, entries(first, first, 1)[0])) {
				t.Errorf("entry %d is wrong: %v", first, err)
				return
			}
		}
	})
	must(t, d.StoreLogs(entries(1, 9, 1)))
	for i := uint64(1); i < 500; i++ {
		must(t, d.StoreLogs(entries(i+9, i+9, 1)))
		must(t, d.DeleteRange(i, i))
		must(t, d.Scrub())
	}
}

func TestGapsAreRefused(t *testing.T) {
	d := open(t, vfs.NewMem(), "")
	must(t, d.StoreLogs(entries(5, 9, 1)))
	for what, err := range map[string]error{
		"a gap":            d.StoreLogs(entries(11, 11, 1)),
		"an overwrite":     d.StoreLogs(entries(9, 10, 2)),
		"a gap in a batch": d.StoreLogs(append(entries(10, 10, 1), entries(12, 12, 1)...)),
		"a hole":           d.DeleteRange(6, 8),
	} {
		if err == nil {
			t.Errorf("%s was accepted", what)
		}
	}
	wantLog(t, d, entries(5, 9, 1))

	must(t, saveSnapshot(d, 100, "{}"))
	must(t, d.StoreLogs(entries(101, 102, 2)))
	wantLog(t, d, entries(101, 102, 2))
}

func TestDamageIsNamedAndLeftAlone(t *testing.T) {
	const size = recordHead + 300 // of each record
	for _, c := range []struct {
		name, file string
		at         int
		killed     bool
		want       string
	}{
		{"an entry before the last batch", "raft-00000001.log", headerSize + size + 60, true, "at offset 861"},
		{"a length before the last batch", "raft-00000001.log", headerSize + 42, true, "at offset 512"},
		{"the last batch of a closed log", "raft-00000001.log", headerSize + 3*size + 60, false, "at offset 1559"},
		{"a segment's header", "raft-00000001.log", 15, true, "at offset 0"},
		{"the state", stateName, 20, true, "at offset 0"},
	} {
		t.Run(c.name, func(t *testing.T) {
			mem := vfs.NewMem()
			d := open(t, mem, "")
			must(t, d.StoreLogs(entries(1, 2, 1)))
			must(t, d.StoreLogs(entries(3, 4, 1)))
			if c.killed {
				mem.Kill()
			} else {
				must(t, d.Close())
			}
			files := mem.Files()
			files[c.file][c.at] ^= 1
			mem.SetFile(c.file, files[c.file])
			if _, err := Open(mem, ""); !errors.As(err, new(*format.Fault)) || !strings.Contains(err.Error(), c.file+": "+c.want) {
				t.Errorf("got %v, want a fault in %s %s", err, c.file, c.want)
			}
			if !reflect.DeepEqual(mem.Files(), files) {
				t.Error("the files were changed")
			}
		})
	}
}

func TestMissingAndNewerFilesAreRefused(t *testing.T) {
	for _, name := range []string{stateName, "raft-00000001.log"} {
		mem := vfs.NewMem()
		d := open(t, mem, "")
		must(t, d.StoreLogs(entries(1, 2, 1)))
		must(t, d.Close())
		mem.SetFile(name, bytes.Replace(mem.Files()[name], []byte(`"format":1`), []byte(`"format":2`), 1))
		if _, err := Open(mem, ""); !errors.As(err, new(*format.Newer)) {
			t.Errorf("with a newer %s: %v", name, err)
		}
		mem.SetFile(name, nil)
		if _, err := Open(mem, ""); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("without %s: %v", name, err)
		}
	}
}

func TestKeys(t *testing.T) {
	path := filepath.Join(t.TempDir(), "raft")
	holds := func(key string, want bool) {
		t.Helper()
		if got, err := Holds(vfs.OS{}, path, key); got != want || err != nil {
			t.Errorf("holds %s: %v, %v", key, got, err)
		}
	}
	holds("term", false)
	if _, err := os.Stat(path); err == nil {
		t.Error("Holds made the folder")
	}
	d := open(t, vfs.OS{}, path)
	if _, err := d.GetUint64([]byte("term")); err == nil || err.Error() != "not found" {
		t.Errorf("a missing key: %v", err)
	}
	must(t, d.SetUint64([]byte("term"), 1<<63))
	must(t, d.Close())
	holds("term", true)
	holds("other", false)
	d = open(t, vfs.OS{}, path)
	defer d.Close()
	if got, err := d.GetUint64([]byte("term")); got != 1<<63 {
		t.Errorf("got %d, %v", got, err)
	}
}

func TestOnlyTheNewestSnapshotIsKept(t *testing.T) {
	mem := vfs.NewMem()
	d := open(t, mem, "")
	must(t, saveSnapshot(d, 10, "ten"))
	old, _ := d.Snapshots().List()
	must(t, saveSnapshot(d, 30, "thirty"))
	must(t, saveSnapshot(d, 20, "twenty"))
	sink, err := d.Snapshots().Create(1, 40, 2, raft.Configuration{}, 0, nil)
	must(t, errors.Join(err, sink.Cancel()))
	if sink.Close() == nil || saveSnapshot(d, 50, strings.Repeat("x", maxSnapshot+1)) == nil {
		t.Error("a cancelled or oversized snapshot was accepted")
	}
	mem.PowerCut(nil)
	store := open(t, mem, "").Snapshots()
	if _, _, err := store.Open(old[0].ID); err == nil {
		t.Error("a replaced snapshot can be opened")
	}
	list, _ := store.List()
	meta, r, err := store.Open(list[0].ID)
	must(t, err)
	data, _ := io.ReadAll(r)
	if got := fmt.Sprintln(len(list), meta.Index, meta.Term, meta.Configuration, meta.ConfigurationIndex, meta.Size, string(data)); got != "1 30 2 {[{Nonvoter a a:1}]} 3 6 thirty\n" {
		t.Error(got)
	}
}
