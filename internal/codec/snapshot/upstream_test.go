package snapshot

import (
	"reflect"
	"slices"
	"testing"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
)

// FuzzUpstreamLine seals its input, so that the decoder is reached.
func FuzzUpstreamLine(f *testing.F) {
	f.Add(appendUpstream(nil, &commit.UpstreamState{
		Position: commit.Position{ID: "id", Offset: 7, DB: 300}, SeenAt: 9, Unseen: []commit.Span{{From: 1, To: 2}, {From: 3, To: 4}},
	}))
	f.Add([]byte(`{"type":"unfollowed","db":3,"key":"k"`))
	f.Fuzz(func(t *testing.T, body []byte) {
		var l, again Line
		if l.decode(format.SealLine(slices.Clone(body), 0), 1) != nil || l.Type != UpstreamLine {
			return
		}
		err := again.decode(format.SealLine(appendUpstream(nil, &l.Upstream), 0), 1)
		if err != nil || !reflect.DeepEqual(l.Upstream, again.Upstream) {
			t.Fatalf("%+v came back as %+v: %v", l.Upstream, again.Upstream, err)
		}
	})
}
