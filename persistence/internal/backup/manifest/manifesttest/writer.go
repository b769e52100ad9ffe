// Package manifesttest fills a backup without a server, for tests. Its files are real snapshots and
// segments with no keys. The state of its imaginary store is a hash of the times of all commits.
package manifesttest

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// NewBucket returns an empty backup in memory.
func NewBucket(t testing.TB) (*manifest.Bucket, *objstore.Mem) {
	t.Helper()
	store := objstore.NewMem()
	b := manifest.NewBucket(store)
	_, err := b.Open(t.Context())
	Must(t, err)
	return b, store
}

// Edit changes the manifest.
func Edit(t testing.TB, b *manifest.Bucket, change func(*manifest.Manifest)) *manifest.Manifest {
	t.Helper()
	m, err := b.Edit(t.Context(), func(m *manifest.Manifest) error {
		change(m)
		return nil
	})
	Must(t, err)
	return m
}

// Load reads the manifest with its tails, as a new reader would.
func Load(t testing.TB, store objstore.Store) *manifest.Manifest {
	t.Helper()
	m, err := manifest.NewBucket(store).LoadWithTails(t.Context())
	Must(t, err)
	return m
}

// Apply returns the state after a commit.
func Apply(state uint64, at int64) uint64 { return (state*1_000_003 + uint64(at)) % (1 << 50) }

// A Writer ships one run.
type Writer struct {
	ID    string
	State uint64

	t      testing.TB
	bucket *manifest.Bucket
	header segment.Header
	size   int64 // of the segment
	pieces []manifest.Piece
}

// Begin closes the parent, if there is one, and adds a run. It ships nothing.
func Begin(t testing.TB, b *manifest.Bucket, r manifest.Run, state uint64) *Writer {
	t.Helper()
	_, err := b.CloseRun(t.Context(), r.Parent)
	Must(t, err)
	r.ID, r.Since = manifest.NewID(), max(r.Since, r.Start)
	Edit(t, b, func(m *manifest.Manifest) { m.Runs, m.Cluster = append(m.Runs, r.Clone()), r.Shard.Cluster })
	return &Writer{ID: r.ID, State: state, t: t, bucket: b, header: segment.Header{Start: r.Start, Salt: uint64(r.Since)}}
}

// First begins a single server's first run, with a snapshot.
func First(t testing.TB, b *manifest.Bucket, at int64) *Writer {
	t.Helper()
	w := Begin(t, b, manifest.Run{Kind: manifest.First, Start: at}, 0)
	w.Snapshot(at)
	return w
}

// Commit ships a piece for each time.
func (w *Writer) Commit(times ...int64) {
	w.t.Helper()
	for _, at := range times {
		Must(w.t, w.TryCommit(at))
	}
}

// TryCommit ships a piece with one commit.
func (w *Writer) TryCommit(at int64) error {
	frame := segment.Append(nil, segment.End, at, nil)
	segment.Seal(frame, w.header.Salt, max(w.size, segment.HeaderSize))
	w.State = Apply(w.State, at)
	return w.ship(frame, at)
}

func (w *Writer) ship(frames []byte, last int64) error {
	object := make([]byte, manifest.PieceHeaderSize)
	if w.size == 0 {
		object = append(object, w.header.Bytes()...)
	}
	p := manifest.Piece{Run: w.ID, Number: int64(len(w.pieces)), Format: format.Latest, Segment: w.header, Offset: w.size, Last: last}
	if err := w.bucket.PutPiece(w.t.Context(), &p, append(object, frames...)); err != nil {
		return err
	}
	w.pieces, w.size = append(w.pieces, p), w.size+p.Size
	return nil
}

// Rotate ships the header of a segment that starts at a time.
func (w *Writer) Rotate(at int64) {
	w.t.Helper()
	if w.size == 0 {
		Must(w.t, w.ship(nil, w.header.Start))
	}
	if at != w.header.Start {
		w.header, w.size = segment.Header{Start: at, Salt: w.header.Salt + 1, PrevStart: w.header.Start, PrevSize: w.size}, 0
		Must(w.t, w.ship(nil, at))
	}
}

// Snapshot starts a segment, and ships a snapshot. It leaves the tail unfolded.
func (w *Writer) Snapshot(at int64) {
	w.t.Helper()
	w.Rotate(at)
	w.Put(w.UploadSnapshot(at))
}

// UploadSnapshot uploads a snapshot, and returns its entry.
func (w *Writer) UploadSnapshot(at int64) *manifest.File {
	w.t.Helper()
	header := snapshot.Header{Time: at, Logged: true, MaxRemoved: w.State}
	var data bytes.Buffer
	Must(w.t, snapshot.NewWriter(&data, header).Finish())
	return &manifest.File{Name: SnapshotName(at), Size: int64(data.Len()), SnapshotHeader: header, Parts: w.Upload(data.Bytes())}
}

// SnapshotName returns the name of the snapshot at a time.
func SnapshotName(at int64) string { return fmt.Sprintf("snapshot-%019d.jsonl", at) }

// Upload stores bytes as one data object.
func (w *Writer) Upload(data []byte) manifest.Parts {
	w.t.Helper()
	part, err := w.bucket.PutPart(w.t.Context(), manifest.Stamp{}, data)
	Must(w.t, err)
	return manifest.Parts{part}
}

// Put lists a file in the run.
func (w *Writer) Put(f *manifest.File) {
	w.t.Helper()
	Edit(w.t, w.bucket, func(m *manifest.Manifest) { m.Run(w.ID).Put(f) })
}

// Fold folds the tail into the manifest.
func (w *Writer) Fold() {
	w.t.Helper()
	Edit(w.t, w.bucket, func(m *manifest.Manifest) { Must(w.t, m.Run(w.ID).Fold(w.pieces)) })
}

// Merge folds the tail, and replaces the objects of the segment that starts at a time by a new one.
func (w *Writer) Merge(start int64) {
	w.t.Helper()
	w.Fold()
	f := w.bucket.Cached().Run(w.ID).File(datadir.SegmentName(start)).Clone()
	f.Parts = w.Upload(Download(w.t, w.bucket, f.Parts))
	w.Put(f)
}

// Download returns the bytes of a file or an index.
func Download(t testing.TB, b *manifest.Bucket, parts manifest.Parts) []byte {
	t.Helper()
	data := make([]byte, parts.Size())
	Must(t, b.ReadAt(t.Context(), parts, data, 0))
	return data
}

// Restore returns the state at a point, from the objects in the bucket.
func Restore(t testing.TB, b *manifest.Bucket, p manifest.Point) uint64 {
	t.Helper()
	span := p.Span.Until(p.Time).Since(p.Time)
	data := Download(t, b, span.Snapshots[0].Parts)
	line, err := (&snapshot.Reader{File: bytes.NewReader(data), Size: int64(len(data))}).Line(0)
	Must(t, err)
	state := line.Header.MaxRemoved
	for _, e := range span.Segments {
		frames := segment.Reader{File: bytes.NewReader(Download(t, b, e.Parts)), Salt: e.SegmentHeader.Salt, Size: e.Size}
		_, err := frames.Scan(e.Time, func(f segment.Frame) error {
			if e.Cut == 0 || f.Time <= e.Cut {
				state = Apply(state, f.Time)
			}
			return nil
		})
		Must(t, err)
	}
	return state
}
