package httpapi

import (
	"encoding/json"
	"math"
	"time"

	"github.com/yoredb/yore/internal/text/timespec"
)

// value reads value or valueBase64, and never returns nil.
func (b body) value() ([]byte, error) {
	switch {
	case b.has("valueBase64") && b.has("value"):
		return nil, badRequest("give value or valueBase64, not both")
	case b.has("valueBase64"):
		value, err := fromBase64(b["valueBase64"])
		return value, fieldError("valueBase64", err)
	case b["value"] == nil:
		return nil, errRequired("value")
	}
	value, err := stored(b["value"])
	return value, fieldError("value", err)
}

// stored returns the text of a string, and any other JSON as it was written.
func stored(raw json.RawMessage) ([]byte, error) {
	if raw[0] == '"' {
		return text(raw)
	}
	return raw, nil
}

// fieldError prefixes an error, if there is one, with the name of its field.
func fieldError(field string, err error) error {
	if err == nil {
		return nil
	}
	return badRequest("%s %v", field, err)
}

// version reads a required version field.
func (b body) version(field string) (int64, error) {
	if !b.has(field) {
		return 0, errRequired(field)
	}
	n, err := b.integer(field)
	if n < 0 {
		return 0, badRequest("%s must not be negative", field)
	}
	return n, err
}

// time reads a string or a number that is a time, both as written and as parsed.
func (b body) time(field string, now int64) (written []byte, t int64, err error) {
	if written, err = word(b[field]); err != nil {
		return nil, 0, badRequest("%s must be a time, as a string or a number", field)
	}
	t, err = timespec.Parse(written, now)
	return written, t, fieldError(field+":", err)
}

// atOrVersion reads at or version, as the arguments of REVERT.
func (b body) atOrVersion() ([][]byte, error) {
	if b.has("at") == b.has("version") {
		return nil, badRequest("give one of the fields at and version")
	}
	if b.has("at") {
		written, _, err := b.time("at", 0)
		return [][]byte{written}, err
	}
	n, err := b.version("version")
	return [][]byte{[]byte("VERSION"), digits(n)}, err
}

// A lifetime is what a write says of its key's TTL. The zero value keeps it.
type lifetime struct {
	forever  bool
	deadline [][]byte // EX or PXAT, and a number
}

func (b body) lifetime(now int64) (lifetime, error) {
	seconds, err := b.integer("ttlSeconds")
	if err != nil {
		return lifetime{}, err
	}
	switch cleared, err := b.boolean("clearTTL"); {
	case err != nil || cleared:
		return lifetime{forever: true}, err
	case seconds != 0 && b.has("expiresAt"):
		return lifetime{}, badRequest("give ttlSeconds or expiresAt, not both")
	case seconds > (math.MaxInt64-now/1e6)/1000:
		return lifetime{}, badRequest("ttlSeconds is too large")
	case seconds > 0:
		return lifetime{deadline: [][]byte{[]byte("EX"), digits(seconds)}}, nil
	case !b.has("expiresAt"):
		return lifetime{forever: seconds < 0}, nil
	}
	written, t, err := b.time("expiresAt", now)
	if err != nil {
		return lifetime{}, err
	}
	millis := t / 1e6
	if date, err := time.Parse(time.RFC3339, string(written)); err == nil {
		millis = date.UnixMilli() // nanoseconds end in 2262, and deadlines do not
	}
	if millis <= now/1e6 {
		return lifetime{}, badRequest("expiresAt is in the past: it is now %s", timespec.Format(now))
	}
	return lifetime{deadline: [][]byte{[]byte("PXAT"), digits(millis)}}, nil
}

// setOptions are those of SET and MSETEX.
func (l lifetime) setOptions() [][]byte {
	if l.deadline == nil && !l.forever {
		return argv("KEEPTTL")
	}
	return l.deadline
}
