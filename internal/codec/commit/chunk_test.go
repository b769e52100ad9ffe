package commit

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
)

func read(chunk []byte) (effects []Effect, err error) {
	var r Reader
	var e Effect
	for r.Reset(chunk); r.Next(&e); {
		effects = append(effects, e)
	}
	return effects, r.Err()
}

func roundTrip(t *testing.T, want []Effect) {
	var d Draft
	d.Attribute("set", "alice")
	for i := range want {
		d.Add(&want[i])
	}
	var got []Effect
	for i := range d.Len() {
		var r Reader
		r.Reset(d.Chunk(i))
		effects, err := read(d.Chunk(i))
		if err != nil || string(r.Command) != "set" || string(r.Client) != "alice" {
			t.Fatalf("chunk %d is by %q of %q: %v", i, r.Command, r.Client, err)
		}
		for _, e := range effects {
			if len(effects) > 1 && (e.Op == Flush || e.Op == Rename || len(e.Value) > chunkSize && !slices.ContainsFunc(effects, func(e Effect) bool { return e.IsPiece() })) {
				t.Fatalf("op %d with %d bytes shares a chunk", e.Op, len(e.Value))
			}
		}
		got = append(got, effects...)
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatal("the effects changed on the way")
	}
}

func TestRoundTrip(t *testing.T) {
	var effects []Effect
	for i := range 200 {
		effects = append(effects, Effect{
			Op: Op(i)%Flush + 1, DB: uint16(i * 127 % MaxDatabases), Kind: 1, Version: 1 << (i % 63),
			Created: int64(i) << 50, Deadline: int64(i), Key: []byte{byte(i)}, Value: bytes.Repeat([]byte{7}, i*i),
		})
	}
	roundTrip(t, effects)
}

func TestMalformedEffects(t *testing.T) {
	bad := [][]byte{
		(&Effect{}).appendTo(nil),
		(&Effect{Op: lastOp + 1}).appendTo(nil),
		(&Effect{Op: Put, DB: MaxDatabases}).appendTo(nil),
		(&Effect{Op: Put, DB: AllDatabases}).appendTo(nil),
		(&Effect{Op: Put, Deadline: -1}).appendTo(nil),
	}
	whole := (&Effect{Op: Put, Version: 300, Key: []byte("key"), Value: []byte("value")}).appendTo(nil)
	for n := 1; n < len(whole); n++ {
		bad = append(bad, whole[:n])
	}
	for _, b := range bad {
		if effects, err := read(append([]byte{0, 0}, b...)); err == nil || len(effects) > 0 {
			t.Errorf("%x was accepted", b)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add((&Effect{Op: Put, Key: []byte("k"), Value: []byte("v")}).appendTo([]byte("\x03set\x00")))
	f.Add((&Effect{Op: Flush, DB: AllDatabases}).appendTo([]byte{0, 0}))
	f.Add([]byte("\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	f.Fuzz(func(t *testing.T, chunk []byte) {
		effects, _ := read(chunk)
		roundTrip(t, effects)
	})
}
