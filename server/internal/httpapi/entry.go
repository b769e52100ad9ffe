package httpapi

import (
	"cmp"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/types/kv"
)

// openEntry writes an entry but for its closing brace, so that fields can follow.
// value is nil if there is none to show. A key that does not exist is a tombstone.
func (x *exchange) openEntry(dst, key []byte, m *kv.Meta, value []byte) []byte {
	dst = x.appendField(append(dst, '{'), "key", key)
	if m.Kind == kv.String && value != nil {
		dst = x.appendField(dst, "value", value)
	} else if m.Exists() && m.Kind != kv.String {
		dst = x.appendField(dst, "type", []byte(m.Kind.String()))
	}
	dst = strconv.AppendUint(name(dst, "version"), m.Version, 10)
	if m.Updated != 0 {
		dst = jsonbytes.AppendTime(name(dst, "createdAt"), cmp.Or(m.Created, m.Updated))
		dst = jsonbytes.AppendTime(name(dst, "updatedAt"), m.Updated)
	}
	if m.Deadline != 0 {
		dst = appendDeadline(name(dst, "expiresAt"), m.Deadline)
	}
	return strconv.AppendBool(name(dst, "deleted"), !m.Exists())
}

// appendField writes text under its name, and other bytes under the name and "Base64".
func (x *exchange) appendField(dst []byte, field string, b []byte) []byte {
	if utf8.Valid(b) {
		return x.appendText(name(dst, field), b)
	}
	return x.appendBase64(name(dst, field+"Base64"), b)
}

// appendDeadline writes Unix milliseconds, which can outrun RFC 3339.
func appendDeadline(dst []byte, deadline int64) []byte {
	endOfTime := time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli() - 1
	return time.UnixMilli(min(deadline, endOfTime)).UTC().AppendFormat(dst, `"2006-01-02T15:04:05.000000000Z"`)
}

// openProbed starts a reply that is the key as the command left it.
func (x *exchange) openProbed(value []byte) []byte {
	x.tag()
	return x.openEntry(x.buf, x.key, &x.probe.After, value)
}

func (x *exchange) sendEntry(status int, value []byte) error {
	x.status = status
	return x.send(status, append(x.openProbed(value), '}'))
}
