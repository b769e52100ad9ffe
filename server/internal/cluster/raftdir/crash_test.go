package raftdir

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// A model is what a folder should hold.
type model struct {
	log            []*raft.Log
	term, snapshot uint64
}

func observe(t *testing.T, d *Dir) model {
	t.Helper()
	m := model{log: readLog(t, d)}
	m.term, _ = d.GetUint64([]byte("term"))
	if list, _ := d.Snapshots().List(); len(list) > 0 {
		m.snapshot = list[0].Index
	}
	return m
}

func (m model) equal(o model) bool {
	return m.term == o.term && m.snapshot == o.snapshot &&
		slices.EqualFunc(m.log, o.log, func(a, b *raft.Log) bool { return reflect.DeepEqual(a, b) })
}

// A step is a change, and what it does to the model.
type step struct {
	run    func(*Dir) error
	apply  func(*model)
	scrubs bool
}

func store(from, to, term uint64) step {
	return step{
		run:   func(d *Dir) error { return d.StoreLogs(entries(from, to, term)) },
		apply: func(m *model) { m.log = slices.Concat(m.log, entries(from, to, term)) },
	}
}

func remove(from, to uint64) step {
	return step{
		run: func(d *Dir) error { return d.DeleteRange(from, to) },
		apply: func(m *model) {
			m.log = slices.DeleteFunc(slices.Clone(m.log), func(e *raft.Log) bool { return from <= e.Index && e.Index <= to })
		},
	}
}

var (
	scrub = step{(*Dir).Scrub, func(*model) {}, true}
	story = []step{
		{run: func(d *Dir) error { return d.SetUint64([]byte("term"), 1) }, apply: func(m *model) { m.term = 1 }},
		store(1, 4, 1), store(5, 12, 1), store(13, 15, 1), store(16, 25, 1), store(26, 27, 1),
		remove(20, 27), store(20, 22, 2), remove(22, 22), scrub, store(22, 30, 3),
		{run: func(d *Dir) error { return saveSnapshot(d, 24, "{}") }, apply: func(m *model) { m.snapshot = 24 }},
		remove(1, 14), scrub, remove(15, 24), store(31, 32, 3), scrub,
		remove(25, 32), store(90, 93, 4), remove(90, 90), store(94, 96, 4), scrub,
		{(*Dir).Wipe, func(m *model) { *m = model{} }, true},
		store(1, 3, 5),
	}
	errDisk = errors.New("the disk failed")
	marks   = regexp.MustCompile(`<\d+/\d+>`)
)

// wantScrubbed fails if any file holds part of an entry that is not in the log.
func wantScrubbed(t *testing.T, mem *vfs.Mem, m model) {
	t.Helper()
	for name, data := range mem.Files() {
		for _, e := range m.log {
			data = bytes.ReplaceAll(data, e.Data, nil)
		}
		if found := marks.Find(data); found != nil {
			t.Fatalf("%s still holds entry %s", name, found)
		}
	}
}

// failAt fails the nth operation from now and, if forever, all later ones.
func failAt(mem *vfs.Mem, n int, forever bool) (reached func() bool) {
	mem.FailWith(func(string, string) error {
		if n--; n == -1 || n < 0 && forever {
			return errDisk
		}
		return nil
	})
	return func() bool { return n < 0 }
}

func TestAFailedChangeCanBeTriedAgain(t *testing.T) {
	for n, more := 0, true; more; n++ {
		for _, forever := range []bool{false, true} {
			mem := vfs.NewMem()
			d := open(t, mem, "")
			reached := failAt(mem, n, forever)
			var m model
			for i, s := range story {
				if err := s.run(d); err != nil {
					mem.FailWith(nil)
					if !errors.Is(err, errDisk) || !s.scrubs && !observe(t, d).equal(m) {
						t.Fatalf("operation %d: step %d failed, yet made a change: %v", n, i, err)
					}
					must(t, s.run(d))
				}
				if s.apply(&m); s.scrubs {
					wantScrubbed(t, mem, m)
				}
			}
			more = reached()
			mem.FailWith(nil)
			mem.PowerCut(nil)
			if !observe(t, open(t, mem, "")).equal(m) {
				t.Fatalf("operation %d: the folder is not as acknowledged", n)
			}
		}
	}
}

func TestAFailedWriteStaysUndone(t *testing.T) {
	mem := vfs.NewMem()
	d := open(t, mem, "")
	must(t, d.StoreLogs(entries(1, 2, 1)))
	failAt(mem, 1, false) // the sync
	if err := d.StoreLogs(entries(3, 6, 1)); !errors.Is(err, errDisk) {
		t.Fatal(err)
	}
	mem.Kill()
	wantLog(t, open(t, mem, ""), entries(1, 2, 1))
}

func TestACrashAtEveryOperation(t *testing.T) {
	for n, more := 0, true; more; n++ {
		for seed := range uint64(5) {
			more = crashAt(t, n, seed)
		}
	}
}

// crashAt stops the story at its nth operation, and reports whether it has one.
func crashAt(t *testing.T, n int, seed uint64) bool {
	mem := vfs.NewMem()
	d := open(t, mem, "")
	reached := failAt(mem, n, true)
	var before, after model
	for _, s := range story {
		if s.apply(&after); s.run(d) != nil {
			break
		}
		before = after
	}
	mem.FailWith(nil)
	switch seed {
	case 0:
		mem.Kill()
	case 1:
		mem.PowerCut(nil)
	default:
		mem.PowerCut(rand.New(rand.NewPCG(uint64(n), seed)))
	}
	d = open(t, mem, "")
	got := observe(t, d)
	if kept := len(got.log); len(before.log) < kept && kept < len(after.log) {
		after.log = after.log[:kept] // part of a batch that was never acknowledged
	}
	if !got.equal(before) && !got.equal(after) {
		t.Fatalf("operation %d, seed %d: the folder is neither as before its step nor as after", n, seed)
	}

	// What was found is durable, and the log goes on from it.
	mem.PowerCut(nil)
	d = open(t, mem, "")
	last, _ := d.LastIndex()
	next := store(last+1, last+2, 9)
	must(t, errors.Join(next.run(d), d.Scrub()))
	next.apply(&got)
	mem.PowerCut(nil)
	wantScrubbed(t, mem, got)
	if !observe(t, open(t, mem, "")).equal(got) {
		t.Fatalf("operation %d, seed %d: a later power cut changed the folder", n, seed)
	}
	return reached()
}
