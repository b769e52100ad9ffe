package hll

import (
	"bytes"
	"math"
	"math/rand/v2"
	"strconv"
	"testing"
)

// applied returns what a store would hold after the editor's changes to value.
func applied(t *testing.T, e *Editor, value []byte) []byte {
	t.Helper()
	patches, ok := e.Patches()
	if !ok {
		return bytes.Clone(e.Value())
	}
	value = append(bytes.Clone(value), make([]byte, len(e.Value())-len(value))...)
	for _, p := range patches {
		copy(value[p.Offset:], p.Data)
	}
	if !bytes.Equal(value, e.Value()) {
		t.Fatalf("the patches %v do not give the new value", patches)
	}
	return value
}

func TestRegistersAgainstModel(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	// Crowding the registers makes runs split and join.
	for _, crowd := range []int{20, 300, registers} {
		var model [registers]uint8
		var value []byte
		var e Editor
		for step := range 400 {
			e.Reset(value)
			rose := value == nil
			for range 1 + r.IntN(10) {
				index, rank := r.IntN(crowd), uint8(1+r.IntN(2+step/12))
				rose, model[index] = rose || rank > model[index], max(rank, model[index])
				if err := e.raise(index, rank); err != nil {
					t.Fatal(err)
				}
			}
			value = applied(t, &e, value)
			var u Union
			if err := u.Include(value); err != nil || !Valid(value) || u.ranks != model || e.Changed() != rose {
				t.Fatalf("crowd %d, step %d: the value differs from the model (%v)", crowd, step, err)
			}
		}
		if !isDense(value) {
			t.Errorf("crowd %d: the value stayed sparse", crowd)
		}
	}
}

func TestEstimates(t *testing.T) {
	var e Editor
	var counter Counter
	e.Reset(nil)
	for n, next := 0, 0; n <= 300_000; n++ {
		if n == next {
			next = 2*n + 1
			got, err := counter.Count(e.Value())
			again, _ := counter.Count(e.Value())
			if err != nil || again != got || math.Abs(float64(got)-float64(n)) > 0.03*float64(n) {
				t.Errorf("%d elements count as %d, then %d (%v)", n, got, again, err)
			}
		}
		if err := e.Add([]byte(strconv.Itoa(n))); err != nil {
			t.Fatal(err)
		}
	}
}

func TestDenseChangeIsASmallPatch(t *testing.T) {
	var e Editor
	e.Reset(nil)
	if err := e.Merge(&Union{dense: true}); err != nil {
		t.Fatal(err)
	}
	e.Reset(bytes.Clone(e.Value()))
	if err := e.Add([]byte("x")); err != nil {
		t.Fatal(err)
	}
	if patches, ok := e.Patches(); !ok || len(patches) != 1 || len(patches[0].Data) > 2 {
		t.Errorf("the patches are %v, %v", patches, ok)
	}
}

func FuzzSparse(f *testing.F) {
	for _, body := range []string{"", "\x7f", "\x7f\xff", "\x7f\xff\x80", "\x80\x80\x7f\xfc\xfc"} {
		f.Add([]byte(body), []byte("element"))
	}
	f.Fuzz(func(t *testing.T, body, element []byte) {
		value := append(bytes.Clone(empty[:headerSize]), body...)
		var u Union
		n, err := count(value)
		sound := u.Include(value) == nil
		if sound != (err == nil) || sound && n != u.Count() {
			t.Fatalf("alone it counts as %d (%v), and in a union as %d", n, err, u.Count())
		}
		var e Editor
		e.Reset(value)
		err = e.Add(element)
		value = applied(t, &e, value)
		index, rank := place(element)
		u.ranks[index] = max(u.ranks[index], rank)
		var after Union
		if sound && (err != nil || after.Include(value) != nil || after.ranks != u.ranks) {
			t.Fatalf("adding gave %x (%v)", value, err)
		}
	})
}
