package putback

import (
	"bytes"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/internal/value/stream"
)

// redis6Slack is how far deadlines may differ, in milliseconds. Redis 6 sends TTLs to its replicas,
// so their deadlines are late by the lag.
const redis6Slack = 5000

// agree reports whether a primary and its replica hold the same key, as far as replication keeps them alike.
func (d dialect) agree(a, b kv.Entry, now time.Time) bool {
	aExists, bExists := kv.DropOverdue(&a, now.UnixNano()), kv.DropOverdue(&b, now.UnixNano())
	if !aExists || !bExists {
		return aExists == bExists
	}
	apart := max(a.Deadline-b.Deadline, b.Deadline-a.Deadline)
	switch {
	case a.Kind != b.Kind, apart > 0 && (!d.redis6 || apart > redis6Slack):
		return false
	case a.Kind == kv.Stream:
		return bytes.Equal(replicatedPart(a.Value), replicatedPart(b.Value))
	}
	return kinds.Equal(a.Kind, a.Value, b.Value)
}

// replicatedPart encodes a stream's entries, its last ID, and each group's position and pending
// entries. It leaves out the times and the counters, which a primary changes without telling.
func replicatedPart(whole []byte) []byte {
	s := stream.Stream{Cell: &value.Cell{Large: stream.Type.Unpack(whole)}}
	appendID := func(b []byte, id stream.ID) []byte { return value.AppendUint(value.AppendUint(b, id.Ms), id.Seq) }
	b := value.AppendInt(appendID(nil, s.Marks().Last), int64(s.Len()))
	for e := range s.Range(stream.ID{}, stream.MaxID, false) {
		b = value.AppendInt(appendID(b, e.ID), int64(e.Len()))
		for name, val := range e.Fields {
			b = value.AppendItem(value.AppendItem(b, name), val)
		}
	}
	for g := range s.Groups {
		b = appendID(value.AppendItem(b, []byte(g.Name())), g.Position().Last)
		b = value.AppendInt(b, int64(g.NumPending()))
		for p := range g.Pending(stream.ID{}) {
			b = value.AppendItem(appendID(b, p.ID), []byte(p.Owner()))
		}
	}
	return b
}
