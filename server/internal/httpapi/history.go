package httpapi

import (
	"net/http"
	"strconv"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
)

// keyHistory asks for one more version at each end than it shows. The earlier one gives the
// creation time of a key that a tombstone ends, and the later one shows whether there are more.
func keyHistory(x *exchange) error {
	limit, err := x.limit()
	if err != nil {
		return err
	}
	args := append([][]byte{[]byte("HISTORY"), x.key}, argv("ASC", "COUNT", strconv.Itoa(limit+2))...)
	var after int64
	if text := x.time("after"); text != "" {
		if after, err = timespec.Parse([]byte(text), x.session.Now()); err != nil {
			return fieldError("after:", err)
		}
		args = append(args, argv("FROM", text)...)
	}
	entries, err := x.doProbed(args...)
	if err != nil {
		return err
	}
	revisions := x.probe.Revisions
	if entries.length() == 0 && after == 0 {
		return httpError{http.StatusNotFound, "this key has no history"}
	}

	out := append(name(x.appendField(append(x.buf, '{'), "key", x.key), "history"), '[')
	for i := range revisions {
		rev, change := &revisions[i], entries.field("change")
		if rev.Deleted && i > 0 {
			rev.Created = revisions[i-1].Created
		}
		if rev.Updated <= after {
			continue
		}
		if limit--; limit < 0 {
			out = jsonbytes.AppendTime(append(out, `],"next":`...), resumeAfter(&revisions[i-1], rev))
			return x.send(http.StatusOK, append(out, '}'))
		}
		out = x.appendRevision(comma(x.spill(out)), x.key, rev, change)
	}
	return x.send(http.StatusOK, append(out, "]}"...))
}

// resumeAfter returns a time between two versions. The first version's own time cannot be used if
// it is before the horizon.
func resumeAfter(last, next *history.Revision) int64 {
	if last.Command == "snapshot" {
		return next.Updated - 1
	}
	return last.Updated
}

func (x *exchange) appendRevision(dst, key []byte, r *history.Revision, change reply) []byte {
	value := r.Value
	if value == nil {
		value = []byte{}
	}
	dst = x.openEntry(dst, key, &r.Meta, value)
	dst = x.appendField(dst, "command", []byte(r.Command))
	dst = x.appendField(dst, "client", []byte(r.Client))
	if change.Peek() != 0 {
		dst = x.appendJSON(name(dst, "change"), &change)
	}
	if r.EvictedAt != 0 {
		dst = jsonbytes.AppendTime(name(dst, "evictedAt"), r.EvictedAt)
	}
	return append(dst, '}')
}
