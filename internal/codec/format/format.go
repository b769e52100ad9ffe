// Package format holds what all of Yore's file formats share: their checksum, the numbers of
// the storage formats, and the two ways in which a file can be unreadable.
package format

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Sum continues the CRC-32C seed over b.
func Sum(seed uint32, b []byte) uint32 { return crc32.Update(seed, castagnoli, b) }

// A Fault is a place where a file is not as it was written.
type Fault struct {
	Offset int64
	Reason string
}

func (f *Fault) Error() string { return fmt.Sprintf("at offset %d, %s", f.Offset, f.Reason) }

// Newer reports a file from a later release.
type Newer struct{ Found, Known uint64 }

func (n *Newer) Error() string {
	return fmt.Sprintf("format %d is newer than this version of Yore, which reads format %d; upgrade Yore", n.Found, n.Known)
}

// ReadFull fills p from offset. A file that is too short is a Fault.
func ReadFull(r io.ReaderAt, p []byte, offset int64) error {
	n, err := r.ReadAt(p, offset)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		return &Fault{offset + int64(n), "the file ends early"}
	}
	return err
}
