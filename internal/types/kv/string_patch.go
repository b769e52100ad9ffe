package kv

import (
	"encoding/binary"

	"github.com/yoredb/yore/internal/codec/commit"
)

// AppendStringPatch appends a string's patch: an offset, as an unsigned varint, and the bytes written there.
func AppendStringPatch(b []byte, offset int64, data []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(offset)), data...)
}

// CutStringPatch returns what AppendStringPatch was given.
func CutStringPatch(patch []byte) (offset int, data []byte, err error) {
	start, n := binary.Uvarint(patch)
	if n <= 0 || start > MaxStringSize || int(start)+len(patch)-n > MaxStringSize {
		return 0, nil, commit.ErrMalformed
	}
	return int(start), patch[n:], nil
}

// PatchString applies a patch to a string that is in no store, and returns the string,
// which may have moved.
func PatchString(value, patch []byte) ([]byte, error) {
	offset, data, err := CutStringPatch(patch)
	value = append(value, make([]byte, max(offset+len(data)-len(value), 0))...)
	copy(value[offset:], data)
	return value, err
}
