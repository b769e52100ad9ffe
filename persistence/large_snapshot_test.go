package persistence

import (
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/store/keyspace"
)

// Each of these two keys has a line that is too long to be read into memory.
var (
	longString      = strings.Repeat("a long é\n", 130_000)
	longListElement = strings.Repeat("element ", 100)
)

const longListLen = 1500

func withLongLines(t *testing.T) *rig {
	r := newRig(t, DefaultOptions())
	r.set("string", longString)
	r.set("short", "kept")
	_, err := r.write("rpush", func(tx *keyspace.Tx) error {
		cell, err := tx.Edit([]byte("list"), kv.List)
		for range longListLen {
			list.Of(cell).Push(list.Right, []byte(longListElement))
		}
		return err
	})
	r.must(err)
	return r
}

func (r *rig) expectLongList() {
	r.t.Helper()
	r.must(r.db.View(func(tx *keyspace.Tx) error {
		cell, err := tx.Read([]byte("list"), kv.List)
		if l := list.Of(cell); err == nil && (l.Len() != longListLen || string(l.At(longListLen-1)) != longListElement) {
			r.t.Errorf("the list came back changed, with %d elements", l.Len())
		}
		return err
	}))
}

// fromSnapshotAlone restarts on a folder that has nothing but its newest snapshot.
func (r *rig) fromSnapshotAlone() *rig {
	r.stop()
	names, other := r.names(snapshotSuffix), &rig{Fake: machine.NewFake(), t: r.t, opts: r.opts}
	other.Disk.SetFile(names[len(names)-1], r.Disk.Files()[names[len(names)-1]])
	other.open()
	r.t.Cleanup(other.kill)
	return other
}

func TestLongLinesAreLoadedReadAndErased(t *testing.T) {
	r := withLongLines(t).fromSnapshotAlone()
	r.expect("string", longString)
	r.expectLongList()

	then := r.db.Now()
	r.set("string", "now short")
	r.must(r.db.Snapshot())
	r.pass(time.Second)
	r.compress(1000)
	if len(r.names(snapshotSuffix+compressedSuffix)) == 0 {
		t.Fatal("the first snapshot was not compressed")
	}
	r.expectAt("string", then, longString)
	if first := r.history("string")[0]; string(first.Value) != longString {
		t.Errorf("history starts with %d bytes", len(first.Value))
	}

	r.must(r.tryForget("string"))
	r.db.eraseForgotten()
	if held := r.filesHolding("a long é"); held != nil {
		t.Errorf("%q still hold the key", held)
	}
	r.kill()
	r.check()
	r.open()
	r.expectLongList()
}

func TestRepairKeepsASoundLongLineAndDropsADamagedOne(t *testing.T) {
	r := withLongLines(t).fromSnapshotAlone()
	r.kill()
	name := r.names(snapshotSuffix)[0]
	r.corrupt(name, "a long é")
	r.refuses(name)
	r.repairs()
	r.expect("string", "")
	r.expect("short", "kept")
	r.expectLongList()
}
