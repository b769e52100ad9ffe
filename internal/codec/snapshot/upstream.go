package snapshot

import (
	"fmt"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/types/kv"
)

// Upstream adds what a replica knows of its primary, apart from the keys that it does not follow.
// A store that has never followed a primary adds nothing.
func (w *Writer) Upstream(u *commit.UpstreamState) error {
	if u.SeenAt == 0 && len(u.Unseen) == 0 {
		return nil
	}
	return w.end(appendUpstream(w.text.Buf, u))
}

// Unfollowed adds the name of a key that is not followed. It must not come before Upstream.
func (w *Writer) Unfollowed(k kv.DBKey) error {
	b := fmt.Appendf(w.text.Buf, `{"type":"unfollowed","db":%d,"key":`, k.DB)
	return w.end(jsonbytes.Append(b, []byte(k.Key)))
}

func appendUpstream(b []byte, u *commit.UpstreamState) []byte {
	b = jsonbytes.Append(append(b, `{"type":"upstream","id":`...), []byte(u.Position.ID))
	b = fmt.Appendf(b, `,"offset":%d,"db":%d,"seen":%d,"unseen":[`, u.Position.Offset, u.Position.DB, u.SeenAt)
	for i, span := range u.Unseen {
		if i > 0 {
			b = append(b, ',')
		}
		b = fmt.Appendf(b, `[%d,%d]`, span.From, span.To)
	}
	return append(b, ']')
}

func (l *Line) decodeUpstream() {
	in, u := &l.in, &l.Upstream
	*u = commit.UpstreamState{}
	u.Position.ID = string(in.Expect(`,"id":`).Bytes())
	u.Position.Offset = in.Expect(`,"offset":`).Int()
	u.Position.DB = int(in.Expect(`,"db":`).Uint(kv.MaxDatabases - 1))
	u.SeenAt = in.Expect(`,"seen":`).Int()
	in.Expect(`,"unseen":[`)
	for open := `[`; len(u.Unseen) < commit.MaxUnseen && in.Accept(open); open = `,[` {
		u.Unseen = append(u.Unseen, commit.Span{From: in.Int(), To: in.Expect(`,`).Int()})
		in.Expect(`]`)
	}
	in.Expect(`]`)
}

func (l *Line) decodeUnfollowed() {
	l.Entry = kv.Entry{DB: int(l.in.Expect(`,"db":`).Uint(kv.MaxDatabases - 1)), Key: l.in.Expect(`,"key":`).Bytes()}
}
