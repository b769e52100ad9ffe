package inspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A fileResult is what reading one file found.
type fileResult struct {
	commits int64
	damage  []string
	objects []string // those that the damage is in
}

// verifyFile checks each part against the manifest, and then the file by its own checksums. The second
// finds damage that the file had before it was uploaded.
func (v *verifier) verifyFile(ctx context.Context, f *manifest.File) (result fileResult, err error) {
	r := &partReader{ctx: ctx, verifier: v, parts: f.Parts, checked: make(map[manifest.Part]error)}
	commits, scanErr := scan(v.dir.File(datadir.RemoteFile{Name: f.Name, Size: f.Size, StoredSize: f.StoredSize(), Source: r}), f)
	for i, p := range slices.Concat(f.Parts, f.Index) {
		err, checked := r.checked[p]
		if !checked {
			_, err = r.fetch(p)
		}
		damage := manifest.AsDamage(err)
		if damage == nil && err != nil {
			return fileResult{}, err
		}
		if name := f.Name; damage != nil {
			if i >= len(f.Parts) {
				name = f.IndexName()
			}
			result.damage = append(result.damage, fmt.Sprintf("%s; it holds part of %s", damage.Finding(), name))
			result.objects = append(result.objects, p.Object)
		}
	}
	if result.commits = commits; scanErr == nil || len(result.damage) > 0 {
		return result, nil
	}
	fault, ok := errors.AsType[*storage.DamageError](scanErr)
	if !ok {
		return fileResult{}, scanErr
	}
	object := objectAt(f, fault.Offset)
	result.damage = []string{fmt.Sprintf("%s is as it was uploaded, but %s was already damaged at offset %d: %s", object, f.Name, fault.Offset, fault.Reason)}
	result.objects = []string{object}
	return result, nil
}

// objectAt returns the object that holds a plain offset, or the first object of a compressed file.
func objectAt(f *manifest.File, offset int64) string {
	for _, p := range f.Parts {
		if offset -= p.Size; offset < 0 || f.IsCompressed {
			return p.Object
		}
	}
	return f.Parts[len(f.Parts)-1].Object
}

// scan reads a whole file, compares it with its entry, and counts its commits.
func scan(f *datadir.File, entry *manifest.File) (commits int64, err error) {
	defer f.Close()
	if err := f.ReadHeader(); err != nil {
		return 0, err
	}
	if f.SegmentHeader != entry.SegmentHeader || f.SnapshotHeader.Time != entry.SnapshotHeader.Time || f.Size() != entry.Size {
		return 0, f.Damage(0, "its header or its size is not the one in the manifest")
	}
	if f.IsSnapshot {
		return 0, f.ScanLines(func(*snapshot.Line) error { return nil })
	}
	var frames segment.Reader
	if err := f.Frames(&frames); err != nil {
		return 0, err
	}
	whole, err := frames.Scan(f.Time, nil)
	if err == nil && whole.Time < entry.Last {
		return whole.Commits, f.Damage(whole.Size, "it ends before the last commit that the manifest lists")
	}
	return whole.Commits, f.Locate(err)
}

// A partReader reads a file by whole parts, so that a scan checks them too. It keeps the latest,
// and so a scan fetches most parts once.
type partReader struct {
	ctx      context.Context
	verifier *verifier
	parts    manifest.Parts
	checked  map[manifest.Part]error // the outcome of each fetch
	held     []heldPart              // oldest first
	heldSize int64
}

type heldPart struct {
	part manifest.Part
	data []byte
}

// Data implements datadir.RemoteSource.
func (r *partReader) Data() io.ReaderAt { return r }

// Index implements datadir.RemoteSource. A scan needs no index.
func (r *partReader) Index() (io.ReaderAt, int64) { return nil, 0 }

// KeepIndex implements datadir.RemoteSource.
func (r *partReader) KeepIndex([]byte) {}

// ReadAt implements io.ReaderAt.
func (r *partReader) ReadAt(p []byte, offset int64) (n int, err error) {
	for _, part := range r.parts {
		if n < len(p) && offset < part.Size {
			data, err := r.fetch(part)
			if err != nil {
				return n, err
			}
			n += copy(p[n:], data[offset:])
		}
		offset = max(0, offset-part.Size)
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (r *partReader) fetch(p manifest.Part) ([]byte, error) {
	if i := slices.IndexFunc(r.held, func(h heldPart) bool { return h.part == p }); i >= 0 {
		return r.held[i].data, nil
	}
	err, fetchedBefore := r.checked[p]
	if err != nil {
		return nil, err
	}
	data, err := r.verifier.bucket.ReadPart(r.ctx, p, nil)
	if err == nil && !fetchedBefore {
		err = r.verifier.bucket.CheckHeader(r.ctx, p)
	}
	if r.checked[p] = err; !fetchedBefore {
		r.verifier.advance(p.Size)
	}
	if err != nil {
		return nil, err
	}
	r.held, r.heldSize = append(r.held, heldPart{p, data}), r.heldSize+p.Size
	for r.heldSize > 2*manifest.MaxPart {
		r.heldSize -= r.held[0].part.Size
		r.held = slices.Delete(r.held, 0, 1)
	}
	return data, nil
}
