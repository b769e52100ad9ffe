package datadir

import (
	"bytes"
	"testing"
)

func FuzzState(f *testing.F) {
	f.Add([]byte(`{"format":1,"open":true,"crc":"00000000"}` + "\n"))
	f.Add([]byte(`{"format":99}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		if s, err := decodeState(new(Dir), text); err == nil && !s.Unknown && !bytes.Contains(text, []byte(`"crc"`)) {
			t.Errorf("trusted %q", text)
		}
	})
}
