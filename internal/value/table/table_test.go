package table_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/set"
)

// A subject is a hash, or a set seen as a hash whose values are all empty.
type subject struct {
	value.Type
	width int
	put   func(c *value.Cell, key, val []byte) bool
	del   func(c *value.Cell, key []byte) bool
	read  func(t *testing.T, c *value.Cell) model
}

var subjects = map[string]subject{
	"hash": {
		hash.Type, 2,
		func(c *value.Cell, key, val []byte) bool { return hash.Of(c).Set(key, val) },
		func(c *value.Cell, key []byte) bool { return hash.Of(c).Delete(key) },
		readHash,
	},
	"set": {
		set.Type, 1,
		func(c *value.Cell, key, _ []byte) bool { return set.Of(c).Add(key) },
		func(c *value.Cell, key []byte) bool { return set.Of(c).Remove(key) },
		readSet,
	},
}

// readHash and readSet require every way of reading to agree.
func readHash(t *testing.T, c *value.Cell) model {
	h, m, scanned := hash.Of(c), model{}, model{}
	at := h.Indexed()
	for field, val := range h.All() {
		f, v := at(len(m))
		if got, ok := h.Get(field); !ok || !bytes.Equal(got, val) || !bytes.Equal(f, field) || !bytes.Equal(v, val) {
			t.Fatalf("All, Get and Indexed differ about %q", field)
		}
		m[string(field)] = string(val)
	}
	h.Scan(0, len(m), func(field, val []byte) { scanned[string(field)] = string(val) })
	if h.Len() != len(m) || !maps.Equal(m, scanned) {
		t.Fatalf("Len is %d; All gave %d and Scan %d", h.Len(), len(m), len(scanned))
	}
	return m
}

func readSet(t *testing.T, c *value.Cell) model {
	s, m, scanned := set.Of(c), model{}, model{}
	for member := range s.All() {
		if !s.Has(member) || !bytes.Equal(s.At(len(m), nil), member) {
			t.Fatalf("All, Has and At differ about %q", member)
		}
		m[string(member)] = ""
	}
	s.Scan(0, len(m), func(member []byte) { scanned[string(member)] = "" })
	if s.Len() != len(m) || !maps.Equal(m, scanned) {
		t.Fatalf("Len is %d; All gave %d and Scan %d", s.Len(), len(m), len(scanned))
	}
	return m
}

type model map[string]string

// run carries out what Build and Describe emit.
func (m model) run(name string, args ...[]byte) {
	for args = args[1:]; len(args) > 0; args = args[1:] {
		switch key := string(args[0]); name {
		case "HSET":
			args = args[1:]
			m[key] = string(args[0])
		case "SADD":
			m[key] = ""
		case "HDEL", "SREM":
			delete(m, key)
		}
	}
}

// A workload draws keys that keep a collection in one form, or drive it across several.
type workload struct {
	*rand.Rand
	keys int
	odd  []string // one key or value in fifty
}

func (w workload) word() string {
	if len(w.odd) > 0 && w.IntN(50) == 0 {
		return w.odd[w.IntN(len(w.odd))]
	}
	return strconv.Itoa(w.IntN(w.keys) - 2)
}

// change makes one command's worth of changes to a cell and to its model.
func (s subject) change(t *testing.T, w workload, growing bool, c *value.Cell, want model) {
	for range 1 + w.IntN(1+w.keys/20) {
		key, val := w.word(), ""
		_, had := want[key]
		if s.width == 2 {
			val = w.word()
		}
		if growing == (w.IntN(8) > 0) {
			if want[key] = val; s.put(c, []byte(key), []byte(val)) == had {
				t.Fatalf("put is wrong about whether %q is new", key)
			}
		} else if delete(want, key); s.del(c, []byte(key)) != had {
			t.Fatalf("del is wrong about whether %q was there", key)
		}
	}
}

func TestAgainstAModel(t *testing.T) {
	odd := [][]string{
		nil,
		{"32768", "-2147483649", "-9223372036854775808"},
		{"", "01", "-0", `a"b`, strings.Repeat("x", 64)},
		{"\xff", strings.Repeat("y", 65), strings.Repeat("z", 300)},
	}
	for name, s := range subjects {
		for seed := range 3 * len(odd) {
			t.Run(name+strconv.Itoa(seed), func(t *testing.T) {
				s.exercise(t, workload{rand.New(rand.NewPCG(uint64(seed), 0)), []int{4, 200, 800}[seed%3], odd[seed/3]})
			})
		}
	}
}

func (s subject) exercise(t *testing.T, w workload) {
	var live, replayed value.Cell
	want, described := model{}, model{}
	for step := range 200 {
		s.change(t, w, step < 100, &live, want)
		if err := s.Apply(&replayed, live.Patch); err != nil {
			t.Fatal(err)
		}
		if err := s.Describe(nil, live.Patch, described.run); err != nil {
			t.Fatal(err)
		}
		if !maps.Equal(s.read(t, &live), want) || !maps.Equal(s.read(t, &replayed), want) || !maps.Equal(described, want) {
			t.Fatalf("step %d: the cell, its replay or its description has left the model", step)
		}
		if live.Empty() != (len(want) == 0) {
			t.Fatalf("step %d: Empty is %v with %d rows", step, live.Empty(), len(want))
		}
		if step%7 == 0 && len(want) > 0 {
			replayed.Load(s.Type, s.roundTrip(t, live.AppendWhole(nil), want))
		}
		live.Reset(bytes.Clone(live.Packed), live.Large)
	}
}

// roundTrip checks a whole encoding, and returns it by way of JSON.
func (s subject) roundTrip(t *testing.T, whole []byte, want model) []byte {
	built := model{}
	s.Build(nil, whole, built.run)
	text := s.AppendJSON(nil, whole)
	var in jsonbytes.Reader
	in.Reset(text)
	back := s.ReadJSON([]byte("x"), &in)[1:]
	if s.Check(whole) != nil || s.Check(back) != nil || !json.Valid(text) || !in.Done() || !maps.Equal(built, want) {
		t.Fatalf("%q does not survive Check, Build or JSON: %s", whole, text)
	}
	if again := s.AppendJSON(nil, back); !bytes.Equal(again, text) {
		t.Fatalf("%s came back as %s", text, again)
	}
	return back
}

func TestJSON(t *testing.T) {
	for _, c := range []struct{ subject, keys, want string }{
		{"hash", "b a", `{"b":"v","a":"v"}`},
		{"hash", "a \xff", `[["a","v"],[{"base64":"/w=="},"v"]]`},
		{"set", "10 9 -70000", `["-70000","9","10"]`},
		{"set", "b \xff", `["b",{"base64":"/w=="}]`},
	} {
		s, cell := subjects[c.subject], new(value.Cell)
		for key := range strings.FieldsSeq(c.keys) {
			s.put(cell, []byte(key), []byte("v"))
		}
		if got := s.AppendJSON(nil, cell.Packed); string(got) != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func FuzzDecoders(f *testing.F) {
	f.Add([]byte("\x02\x01a\x01b\x01c\x00"), []byte("\x00\x01k\x01v\x01\x01a"))
	f.Add([]byte("\x00\x02\x01a\x01b"), []byte("\x00\x01k\x01\x01a"))
	f.Add([]byte("\x02\x01\x00\x02\x00"), []byte("\x01\x011\x00\x0570000"))
	f.Add([]byte(`{"a":"b"}`), []byte(`["1","2"]`))
	f.Fuzz(func(t *testing.T, whole, patch []byte) {
		for _, s := range subjects {
			var in jsonbytes.Reader
			in.Reset(patch)
			s.ReadJSON(nil, &in)
			described := s.Describe(nil, patch, model{}.run)
			var c value.Cell
			if s.Check(whole) == nil {
				c.Load(s.Type, whole)
			}
			if s.Apply(&c, patch) == nil && described != nil {
				t.Fatal("Apply took a patch that Describe refused")
			}
			if !c.Empty() {
				s.roundTrip(t, c.AppendWhole(nil), s.read(t, &c))
			}
		}
	})
}
