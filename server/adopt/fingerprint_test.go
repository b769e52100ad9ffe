package adopt

import (
	"maps"
	"testing"
)

func FuzzFingerprints(f *testing.F) {
	f.Add(fingerprints{"dump.rdb": {Size: 9, Tail: 7}}.encode())
	f.Add([]byte(`{"dump.rdb":{"size":"9"}}`))
	f.Fuzz(func(t *testing.T, record []byte) {
		all := decodeFingerprints(record)
		if again := decodeFingerprints(all.encode()); !maps.Equal(all, again) {
			t.Errorf("%v came back as %v", all, again)
		}
	})
}
