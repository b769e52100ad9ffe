package format

import (
	"bytes"
	"testing"
)

func FuzzLine(f *testing.F) {
	f.Add([]byte(`{"type":"header"`), uint(3), byte(1))
	f.Add([]byte{}, uint(9), byte(0x20))
	f.Fuzz(func(t *testing.T, body []byte, at uint, flip byte) {
		line := SealLine(append([]byte("before"), body...), 6)[6:]
		if got, ok := OpenLine(line); !ok || !bytes.Equal(got, body) {
			t.Fatalf("%q does not open", line)
		}
		line[at%uint(len(line))] ^= flip
		if _, ok := OpenLine(line); ok && flip != 0 {
			t.Fatalf("%q opens", line)
		}
	})
}

func TestCheckVersion(t *testing.T) {
	for line, newer := range map[string]bool{
		``: false, `{"format":1}`: false, `{"format":"2"}`: false,
		`{"format": 2}`: true, `{"format":99999999999999999999999}`: true,
	} {
		if err := CheckVersion([]byte(line), 1); (err != nil) != newer {
			t.Errorf("%s: %v", line, err)
		}
	}
}
