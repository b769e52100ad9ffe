package undo

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/list"
)

var badWrites = &Selection{To: 100, Selector: history.Selector{Client: []byte("bad")}}

func listOf(items string) *value.Cell {
	c := new(value.Cell)
	list.Of(c).Push(list.Right, bytes.Fields([]byte(items))...)
	c.Patch = nil
	return c
}

func put(kind kv.Kind, whole []byte) *commit.Effect {
	return &commit.Effect{Op: commit.Put, Kind: uint8(kind), Value: whole}
}

// applyMarked adds the transaction by which a client carries an undo out.
func applyMarked(t *Timeline, at int64, marker []byte, result *commit.Effect) {
	e := put(kv.String, marker)
	t.Apply(badWrites.Writer(at, nil, CommandOf(e, []byte("set"))), e)
	t.Apply(badWrites.Writer(at, nil, []byte("restore")), result)
}

func TestAMarkedUndoOfAListsDeadlineCanBeRepeated(t *testing.T) {
	timeline := New(kv.Meta{Kind: kv.List}, listOf("a b").Packed, nil, 1<<20)
	timeline.Apply(badWrites.Writer(1, []byte("bad"), []byte("expire")), &commit.Effect{Op: commit.Retime, Kind: uint8(kv.List), Deadline: 1e12})
	if outcome, err := timeline.Plan(badWrites, false, 100); err != nil || outcome.Edit == nil {
		t.Fatalf("the first run gives %+v, %v", outcome, err)
	}
	w, err := timeline.Result()
	if err != nil {
		t.Fatal(err)
	}
	applyMarked(timeline, 101, w.Marker, put(kv.List, w.After.Value))
	if outcome, err := timeline.Plan(badWrites, false, 200); err != nil || outcome.Edit != nil {
		t.Errorf("the second run gives %+v, %v", outcome, err)
	}
}

// Any client can set a marker. Whatever its note says, a later undo is refused or gives a sound list.
func FuzzMarker(f *testing.F) {
	for _, script := range [][]byte{nil, {keepItems, 3}, {removeItems, 1, setItems, 1, insertItems, 2}, {keepItems, 1, insertItems, 9}} {
		n := note{Selection: *badWrites, script: script}
		f.Add(n.encode(), "a b c")
		f.Add(n.encode(), "x y z")
	}
	f.Fuzz(func(t *testing.T, encoded []byte, items string) {
		if n, err := decodeNote(encoded); err == nil {
			if again, err := decodeNote(n.encode()); err != nil || !reflect.DeepEqual(again, n) {
				t.Fatalf("%+v came back as %+v: %v", n, again, err)
			}
		}
		result := listOf(items + " c")
		timeline := New(kv.Meta{Kind: kv.List}, listOf("b a b").Packed, nil, 1<<20)
		timeline.Apply(badWrites.Writer(1, []byte("bad"), []byte("copy")), put(kv.List, listOf("a b c c").Packed))
		applyMarked(timeline, 101, append([]byte(markerPrefix), encoded...), put(kv.List, result.AppendWhole(nil)))
		if _, err := timeline.Plan(badWrites, true, 200); err != nil {
			return
		}
		var followed [][]byte
		for it := timeline.items.edge(list.Left); it != &timeline.items.root; it = it.present[list.Right] {
			followed = append(followed, it.value)
		}
		if want := valuesOf(timeline.present); !reflect.DeepEqual(followed, want) {
			t.Fatalf("the list is %q, but its items are followed as %q", want, followed)
		}
		if timeline.outcome.Edit == nil {
			return
		}
		if w, err := timeline.Result(); err != nil || w.After.Kind == kv.List && list.Type.Check(w.After.Value) != nil {
			t.Fatalf("got %+v, %v", w, err)
		}
	})
}
