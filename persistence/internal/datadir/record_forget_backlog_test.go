package datadir

import (
	"bytes"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
)

func FuzzForgetBacklog(f *testing.F) {
	f.Add(format.SealLine([]byte(`{"keys":[{"db":1,"key":"aw==","time":5}]`), 0))
	f.Add([]byte(`{"keys":[]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		if _, ok := decodeSealed[forgetBacklog](text); ok && !bytes.Contains(text, []byte(`"crc"`)) {
			t.Errorf("trusted %q", text)
		}
	})
}
