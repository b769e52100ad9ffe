package kinds_test

import (
	"testing"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
)

// Whatever is accepted as a hash with deadlines, or as a patch to one, leaves a sound hash that survives JSON.
func FuzzHashWithDeadlines(f *testing.F) {
	var seed value.Cell
	h := hash.Of(&seed)
	h.Set([]byte("a"), []byte("1"))
	h.Set([]byte("b"), []byte("2"))
	h.SetDeadline([]byte("a"), 5000)
	whole := seed.AppendWhole(nil)
	seed.Patch = nil
	h.SetDeadline([]byte("b"), 7000)
	h.SetDeadline([]byte("a"), 0)
	f.Add(whole, h.AppendPatch(nil))
	f.Add(whole, hash.Type.AppendJSON(nil, whole))
	f.Fuzz(func(t *testing.T, whole, patch []byte) {
		var in jsonbytes.Reader
		in.Reset(patch)
		hash.Type.ReadJSON(nil, &in)
		in.Reset(patch)
		hash.SpanOfJSON(&in)
		hash.SpanAfter(patch)

		var c value.Cell
		if hash.Type.Check(whole) == nil {
			c.Load(hash.Type, whole)
		}
		described := hash.Type.Describe(nil, patch, func(string, ...[]byte) {})
		if hash.Type.Apply(&c, patch) == nil && described != nil {
			t.Fatal("Apply took a patch that Describe refused")
		}
		if c.Empty() {
			return
		}
		after := c.AppendWhole(nil)
		if err := hash.Type.Check(after); err != nil || hash.SpanOf(after, nil) != hash.Of(&c).Span() {
			t.Fatalf("the patch left %q with the span %+v: %v", after, hash.Of(&c).Span(), err)
		}
		in.Reset(hash.Type.AppendJSON(nil, after))
		if again := hash.Type.ReadJSON(nil, &in); in.Failed() || string(again) != string(after) {
			t.Fatalf("%q came back from JSON as %q", after, again)
		}
	})
}
