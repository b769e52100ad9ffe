package cluster

import (
	"bytes"
	"encoding/json"
	"testing"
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
