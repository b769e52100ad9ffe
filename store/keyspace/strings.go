package keyspace

import (
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
)

// wholeStringSize is the size up to which a string is logged whole when part
// of it changes: a patch would save nothing.
const wholeStringSize = 64

// Get returns the string at key.
func (tx *Tx) Get(key []byte) (value []byte, found bool, err error) {
	var at location
	if !tx.use(&at, key) {
		return nil, false, nil
	}
	if at.rec.Kind() != kv.String {
		return nil, false, kv.ErrWrongType
	}
	return at.rec.Value(), true, nil
}

// Set makes key a string, whatever it was, and returns its version. deadline
// is in Unix milliseconds, or is NoDeadline, KeepDeadline or Persistent.
func (tx *Tx) Set(key, value []byte, deadline int64) (version uint64, err error) {
	if len(value) > kv.MaxStringSize || len(key) > kv.MaxStringSize {
		return 0, kv.ErrTooLarge
	}
	tx.mustWrite()
	var at location
	tx.find(&at, key)
	tx.put(&at, kv.String, tx.resolve(&at, deadline), value, nil)
	return at.rec.Version(), nil
}

// SetRange writes data into the string at key from offset on, creating it or
// padding it with zeros as needed, and returns its new length. It keeps the
// deadline.
func (tx *Tx) SetRange(key []byte, offset int64, data []byte) (length int, err error) {
	tx.mustWrite()
	var at location
	found := tx.find(&at, key)
	if found {
		if at.rec.Kind() != kv.String {
			return 0, kv.ErrWrongType
		}
		length = len(at.rec.Value())
	}
	if offset < 0 || offset > int64(kv.MaxStringSize-len(data)) || len(key) > kv.MaxStringSize {
		return 0, kv.ErrTooLarge
	}
	deadline := tx.resolve(&at, kv.KeepDeadline)
	if !found {
		// Start from an empty string, so that padding is never logged.
		tx.put(&at, kv.String, deadline, nil, nil)
	}
	length = max(length, int(offset)+len(data))
	value := tx.revise(&at, kv.String, deadline, length, true)
	at.space.slabs.Preserve(at.ref, int(offset), len(data))
	copy(value[offset:], data)
	if length <= wholeStringSize {
		tx.log(&at, commit.Put, value)
	} else {
		tx.scratch = kv.AppendStringPatch(tx.scratch[:0], offset, value[offset:][:len(data)])
		tx.log(&at, commit.Patch, tx.scratch)
	}
	return length, nil
}

// patchString applies a patch to the string at p.
func patchString(sp *space, p *spaceLocation, m *kv.Meta, patch []byte) error {
	offset, data, err := kv.CutStringPatch(patch)
	if err != nil {
		return err
	}
	value := sp.write(p, m, max(len(p.rec.Value()), offset+len(data)), true)
	sp.slabs.Preserve(p.ref, offset, len(data))
	copy(value[offset:], data)
	return nil
}
