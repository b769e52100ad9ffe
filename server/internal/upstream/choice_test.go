package upstream

import (
	"encoding/json"
	"testing"
)

// A role.json that is accepted gives the same primary after it has been written again.
func FuzzChoice(f *testing.F) {
	f.Add([]byte(`{"configured":"","chosen":"host 7"}`))
	f.Add([]byte(`{"configured":"::1 7","chosen":""}`))
	f.Fuzz(func(t *testing.T, record []byte) {
		_, chosen, ok := decodeChoice(record)
		if !ok {
			return
		}
		written, err := json.Marshal(choice{Chosen: chosen.String()})
		if _, again, ok := decodeChoice(written); err != nil || !ok || again != chosen {
			t.Errorf("%+v came back as %+v: %v", chosen, again, err)
		}
	})
}
