package rdb

import (
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/stream"
)

const redis6Version = 9

// DumpForRedis6 is DumpEntry for a server older than Redis 7.0. The payload lacks what such a server
// lacks: the counters of a stream, and the deadlines of a hash's fields.
func DumpForRedis6(e *kv.Entry) []byte {
	if e.Kind == kv.Stream {
		return sealAs(appendStream([]byte{typeStream5}, typeStream5, stream.Stream{Cell: cellOf(e)}), redis6Version)
	}
	typ := writtenTypes[e.Kind]
	return sealAs(appendValue([]byte{typ}, typ, cellOf(e)), redis6Version)
}
