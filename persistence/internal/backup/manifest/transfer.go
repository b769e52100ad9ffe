package manifest

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/objstore"
)

// PutPart uploads from 1 to MaxPart bytes as a new object. It is an orphan until an Edit lists it.
// The Bucket must have loaded the manifest before.
func (b *Bucket) PutPart(ctx context.Context, by Stamp, data []byte) (Part, error) {
	p := Part{Object: dataName(b.generation(), by, NewID()), Size: int64(len(data)), CRC: format.Sum(0, data)}
	if err := p.check(); err != nil {
		return Part{}, err
	}
	if _, err := b.store.Put(ctx, p.Object, data, objstore.Always); err != nil {
		return Part{}, err
	}
	return p, nil
}

// ReadPart fetches and checks a part, in one request. It uses buf if that has room.
func (b *Bucket) ReadPart(ctx context.Context, p Part, buf []byte) ([]byte, error) {
	buf = slices.Grow(buf[:0], int(p.Size))[:p.Size]
	return buf, b.readFromPart(ctx, p, buf, 0)
}

func (b *Bucket) readFromPart(ctx context.Context, p Part, into []byte, offset int64) error {
	if err := b.store.ReadAt(ctx, p.Object, into, p.Offset+offset); err != nil {
		return readFailure(p.Object, err)
	}
	if int64(len(into)) == p.Size && format.Sum(0, into) != p.CRC {
		return &DamageError{p.Object, errChecksum.Error()}
	}
	return nil
}

// ReadAt fills p from an offset in a file, with one request for each part that the range touches.
// It checks the parts that it reads whole. The rest is left to the checksums in the file itself.
func (b *Bucket) ReadAt(ctx context.Context, parts Parts, p []byte, offset int64) error {
	if offset < 0 || int64(len(p)) > parts.Size()-offset {
		return fmt.Errorf("%d bytes at offset %d are outside a file of %d: %w", len(p), offset, parts.Size(), io.EOF)
	}
	for _, part := range parts {
		if n := min(int64(len(p)), part.Size-offset); n > 0 {
			if err := b.readFromPart(ctx, part, p[:n], offset); err != nil {
				return err
			}
			p = p[n:]
		}
		offset = max(0, offset-part.Size)
	}
	return nil
}
