package cluster

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/yoredb/yore/internal/cluster/topology"
)

// FuzzEntry checks that an entry is encoded as it was read, and that the shardMeta which
// any metaChange leaves can be read back from a snapshot.
func FuzzEntry(f *testing.F) {
	f.Add(encodeEntry(wholeBatch, 1, []byte("frames")))
	f.Add(encodeEntry(metaChangeEntry, 2, []byte(`{"map":{"version":1},"members":[{"id":"a"}],"gain":"0-255","lose":"0-127"}`)))
	f.Add(encodeEntry(metaChangeEntry, 3, []byte(`{"pause":{"id":2},"end_move":1,"unstage":true}`)))
	f.Fuzz(func(t *testing.T, data []byte) {
		kind, term, payload, err := decodeEntry(data)
		if err != nil {
			return
		}
		if again := encodeEntry(kind, term, payload); !bytes.Equal(again, data) {
			t.Fatalf("%x is encoded as %x", data, again)
		}
		var a metaChange
		if kind != metaChangeEntry || json.Unmarshal(payload, &a) != nil {
			return
		}
		var read shardMeta
		written, err := json.Marshal(shardMeta{}.withChange(&a))
		if err == nil {
			err = json.Unmarshal(written, &read)
		}
		if again, _ := json.Marshal(&read); err != nil || !bytes.Equal(again, written) {
			t.Errorf("%s is read as %s: %v", written, again, err)
		}
	})
}

// Orders can arrive twice, or late, from a coordinator that has been replaced.
func TestShardMetaIgnoresStaleChanges(t *testing.T) {
	first, second := &topology.Move{ID: 1}, &topology.Move{ID: 2}
	c := &shardMeta{}
	for i, step := range []struct {
		change  metaChange
		version int64
		leaving *topology.Move
	}{
		{metaChange{Map: &topology.Map{Version: 2}}, 2, nil},
		{metaChange{Map: &topology.Map{Version: 1}}, 2, nil},
		{metaChange{Pause: first}, 2, first},
		{metaChange{Pause: second}, 2, first},
		{metaChange{EndMove: 1}, 2, nil},
		{metaChange{Pause: first}, 2, nil},
		{metaChange{Pause: second}, 2, second},
		{metaChange{EndMove: 1, Map: &topology.Map{Version: 3}}, 3, second},
	} {
		if c = c.withChange(&step.change); c.Map.Version != step.version || c.Leaving != step.leaving {
			t.Fatalf("after step %d: map %d and move %v, want %d and %v", i, c.Map.Version, c.Leaving, step.version, step.leaving)
		}
	}
}
