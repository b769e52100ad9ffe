package cluster

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/yoredb/yore/internal/cluster/topology"
)

// FuzzEntry checks that an entry is encoded as it was read, and that the charter which
// any amendment leaves can be read back from a snapshot.
func FuzzEntry(f *testing.F) {
	f.Add(encodeEntry(wholeBatch, 1, []byte("frames")))
	f.Add(encodeEntry(amendmentEntry, 2, []byte(`{"map":{"version":1},"members":[{"id":"a"}],"gain":"0-255","lose":"0-127"}`)))
	f.Add(encodeEntry(amendmentEntry, 3, []byte(`{"pause":{"id":2},"end_move":1,"unstage":true}`)))
	f.Fuzz(func(t *testing.T, data []byte) {
		kind, term, payload, err := decodeEntry(data)
		if err != nil {
			return
		}
		if again := encodeEntry(kind, term, payload); !bytes.Equal(again, data) {
			t.Fatalf("%x is encoded as %x", data, again)
		}
		var a amendment
		if kind != amendmentEntry || json.Unmarshal(payload, &a) != nil {
			return
		}
		var read charter
		written, err := json.Marshal(charter{}.amended(&a))
		if err == nil {
			err = json.Unmarshal(written, &read)
		}
		if again, _ := json.Marshal(&read); err != nil || !bytes.Equal(again, written) {
			t.Errorf("%s is read as %s: %v", written, again, err)
		}
	})
}

// Orders can arrive twice, or late, from a steward that has been replaced.
func TestCharterIgnoresStaleAmendments(t *testing.T) {
	first, second := &topology.Move{ID: 1}, &topology.Move{ID: 2}
	c := &charter{}
	for i, step := range []struct {
		amendment amendment
		version   int64
		leaving   *topology.Move
	}{
		{amendment{Map: &topology.Map{Version: 2}}, 2, nil},
		{amendment{Map: &topology.Map{Version: 1}}, 2, nil},
		{amendment{Pause: first}, 2, first},
		{amendment{Pause: second}, 2, first},
		{amendment{EndMove: 1}, 2, nil},
		{amendment{Pause: first}, 2, nil},
		{amendment{Pause: second}, 2, second},
		{amendment{EndMove: 1, Map: &topology.Map{Version: 3}}, 3, second},
	} {
		if c = c.amended(&step.amendment); c.Map.Version != step.version || c.Leaving != step.leaving {
			t.Fatalf("after step %d: map %d and move %v, want %d and %v", i, c.Map.Version, c.Leaving, step.version, step.leaving)
		}
	}
}
