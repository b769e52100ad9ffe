package slab

import (
	"bytes"
	"math"
	"testing"

	"github.com/yoredb/yore/internal/types/kv"
)

func TestEverySizeHasTheSmallestClassThatFits(t *testing.T) {
	for size := headerSize; size <= MaxSlotSize; size++ {
		class := classOf(size)
		if int(slotSizes[class]) < size || class > 0 && int(slotSizes[class-1]) >= size {
			t.Fatalf("a record of %d bytes gets a slot of %d", size, slotSizes[class])
		}
	}
}

func TestEveryLayoutKeepsEveryBit(t *testing.T) {
	const now = 1_800_000_000_123_456_789
	metas := []kv.Meta{
		{Kind: kv.String, Version: 1, Created: now, Updated: now, Used: now},
		{Kind: kv.Stream, Version: maxShortVersion, Created: 1, Updated: now, Used: -1, Frequency: 255},
		{Kind: kv.Hash, Version: maxShortVersion + 1, Created: now, Updated: now, Used: math.MaxInt64},
		{Kind: kv.Set, Version: 2, Created: now, Updated: now, Deadline: 1},
		{Kind: kv.List, Version: math.MaxUint64, Updated: math.MaxInt64, Deadline: math.MaxInt64},
	}
	text := bytes.Repeat([]byte("0123456789abcdefg"), 1000)
	var s Slabs
	defer s.Release()
	for _, m := range metas {
		for _, keyLen := range []int{0, 16, maxShortKeyLen, maxShortKeyLen + 1} {
			for valueLen := 0; valueLen <= MaxSlotSize; valueLen += 1 + valueLen/(2*maxShortSize)*500 {
				key, value := text[1:][:keyLen], text[:valueLen]
				size, flags := Layout(keyLen, valueLen, &m)
				r := s.Alloc(size)
				rec := s.Record(r)
				rec.Format(flags, key, valueLen)
				rec.SetMeta(&m)
				copy(rec.Value(), value)
				rec.SetStale(true)
				if rec := rec.trimmed(); rec.Meta() != m || !bytes.Equal(rec.Key(), key) || !bytes.Equal(rec.Value(), value) {
					t.Fatalf("%+v with %d and %d bytes reads as %+v with %d and %d", m, keyLen, valueLen, rec.Meta(), len(rec.Key()), len(rec.Value()))
				}
				if !rec.Fits(size, flags) {
					t.Fatalf("%+v with %d and %d bytes does not fit its own slot", m, keyLen, valueLen)
				}
				s.Free(r)
				s.Reclaim(func(_, _ Ref) {})
			}
		}
	}
}

func TestACommitDatesOnlyNewKeys(t *testing.T) {
	var s Slabs
	defer s.Release()
	for _, valueLen := range []int{1, MaxSlotSize} {
		for created, want := range map[int64]int64{0: 9, 5: 5} {
			m := kv.Meta{Created: created, Updated: -1}
			size, flags := Layout(0, valueLen, &m)
			rec := s.Record(s.Alloc(size))
			rec.Format(flags, nil, valueLen)
			rec.SetMeta(&m)
			before := rec.Created()
			if rec.SetCommitted(9); before != created || rec.Created() != want || rec.Updated() != 9 {
				t.Errorf("a key created at %d reads as %d, and after its commit as %+v", created, before, rec.Meta())
			}
		}
	}
}

func TestEveryKindFitsItsBits(t *testing.T) {
	if name := kv.Kind(kindMask + 1).String(); name != kv.Kind(math.MaxUint8).String() {
		t.Fatalf("the kind %s does not fit %d bits", name, kindBits)
	}
}
