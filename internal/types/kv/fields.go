package kv

import (
	"errors"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/value/hash"
)

// ErrFieldDeadlines refuses a deadline on a hash's field under storage format 1.
var ErrFieldDeadlines = errors.New("a TTL on a hash field needs storage format 2, and format 1 is in use: raise the setting storage-format, or finish upgrading the cluster")

// FieldExpiry is the command that history names for the removal of overdue fields.
const FieldExpiry = "hexpired"

// ExpiresFields reports whether an effect removes overdue fields of a hash: a Patch that removes
// some, or an Expire of a key that has no other fields.
func ExpiresFields(e *commit.Effect) bool {
	return Kind(e.Kind) == Hash && (e.Op == commit.Patch || e.Op == commit.Expire) && hash.Reclaims(e.Value)
}

// FieldSpanAfter returns the span of field deadlines that a Put, Restate or Patch leaves its key with.
// For any other effect it returns the zero Span.
func FieldSpanAfter(e *commit.Effect) hash.Span {
	switch {
	case Kind(e.Kind) != Hash:
	case e.Op == commit.Patch:
		return hash.SpanAfter(e.Value)
	case e.Op == commit.Put, e.Op == commit.Restate:
		return hash.SpanOf(e.Value, nil)
	}
	return hash.Span{}
}

// FieldSpan returns the span of an entry's field deadlines, which is zero unless it is a hash.
// It fails only if the value is a StoredValue that cannot be read.
func FieldSpan(e *Entry) (hash.Span, error) {
	if e.Kind != Hash {
		return hash.Span{}, nil
	}
	if long, ok := e.Long.(interface{ Span() (hash.Span, error) }); ok {
		return long.Span()
	}
	return hash.SpanOf(e.Value, nil), nil
}

// DropOverdue takes out of an entry's Value the fields whose deadline has come by time t. It reports
// false if the key is gone by then, by its own deadline or with its last field.
func DropOverdue(e *Entry, t int64) (exists bool) {
	if !e.Exists() || e.ExpiredAt(t) {
		return false
	}
	if e.Kind != Hash || e.Long != nil {
		return true
	}
	if Passed(hash.SpanOf(e.Value, nil).End(), t) {
		return false
	}
	e.Value = hash.WithoutOverdue(e.Value, t/1e6)
	return true
}
