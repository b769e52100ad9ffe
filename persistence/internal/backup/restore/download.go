package restore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// workers is how many parts are fetched at once. Each takes up to manifest.MaxPart of memory.
const workers = 8

// A file is a snapshot, a segment or an index that is to be brought.
type file struct {
	name    string
	entry   manifest.Entry
	isIndex bool // of the entry
	parts   manifest.Parts
	lacks   *failure // if set, parts are only the start of a segment, and this is why
}

func (f file) info() vfs.Info { return vfs.Info{Name: f.name, Size: f.parts.Size()} }

// An arrival is a file that is in the folder, synced and verified.
type arrival struct {
	file
	cutSize int64 // where a segment with a Cut ends
}

// A download brings files into a folder, over any number of plans.
type download struct {
	bucket *manifest.Bucket
	folder *datadir.Restore
	tell   func(storage.Progress)

	mu         sync.Mutex // guards the rest while fetch runs
	arrived    map[string]arrival
	failures   failures
	incomplete bool // something of the current plan has failed
	progress   storage.Progress
	downloaded int64
}

func newDownload(bucket *manifest.Bucket, folder *datadir.Restore, tell func(storage.Progress)) *download {
	return &download{bucket: bucket, folder: folder, tell: tell, arrived: make(map[string]arrival), failures: make(failures)}
}

// A transfer is a file whose parts are being fetched. Whoever ends the last of them closes it.
type transfer struct {
	file
	out     vfs.File
	had     int64 // how much of the file was there before
	pending atomic.Int64
	broken  atomic.Bool
}

// A task is one part of a transfer.
type task struct {
	*transfer
	part   manifest.Part
	offset int64
}

// fetch brings the files, and reports whether all have arrived. If not, and there is no error, some
// objects have been added to d.failures.
func (d *download) fetch(ctx context.Context, files []file) (complete bool, err error) {
	missing, sizes, err := d.prepare(files)
	if err != nil {
		return false, err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	tasks := make(chan task)
	var running sync.WaitGroup
	for range workers {
		running.Go(func() {
			var buf []byte
			for t := range tasks {
				if err := d.do(ctx, t, &buf); err != nil {
					fail(err)
				}
			}
		})
	}
	for i := 0; i < len(missing) && ctx.Err() == nil; i++ {
		if err := d.begin(missing[i], sizes[missing[i].name], tasks); err != nil {
			fail(err)
		}
	}
	close(tasks)
	running.Wait()
	err = context.Cause(ctx)
	return err == nil && !d.incomplete, err
}

// prepare removes what the folder has and the plan does not want. It returns the files that have yet to
// arrive, and how much of each the folder holds.
func (d *download) prepare(files []file) (missing []file, sizes map[string]int64, err error) {
	if sizes, err = d.folder.Received(); err != nil {
		return nil, nil, err
	}
	before, wanted := d.arrived, make(map[string]bool, len(files))
	d.arrived, d.progress, d.incomplete = make(map[string]arrival), storage.Progress{}, false
	for _, f := range files {
		d.progress.Total += f.parts.Size()
		if a := before[f.name]; slices.Equal(a.parts, f.parts) && a.entry.Cut == f.entry.Cut {
			d.arrived[f.name], wanted[f.name] = a, true
			d.progress.Done += f.parts.Size()
			continue
		}
		// An index's blocks end in their own CRCs, so a part's CRC may not tell it from the one before an erasure.
		wanted[f.name] = !f.isIndex || !f.entry.Erased
		missing = append(missing, f)
	}
	for name := range sizes {
		if !wanted[name] {
			if err := d.folder.Remove(name); err != nil {
				return nil, nil, err
			}
			delete(sizes, name)
		}
	}
	d.tell(d.progress)
	return missing, sizes, nil
}

// begin opens a file, and hands out its parts.
func (d *download) begin(f file, had int64, tasks chan<- task) error {
	out, err := d.folder.Open(f.name)
	if err != nil {
		return err
	}
	if size := f.parts.Size(); had > size {
		if err := out.Truncate(size); err != nil {
			return errors.Join(err, out.Close())
		}
	}
	t := &transfer{file: f, out: out, had: had}
	t.pending.Store(int64(len(f.parts)))
	var offset int64
	for _, part := range f.parts {
		tasks <- task{t, part, offset}
		offset += part.Size
	}
	return nil
}

// do runs a task, and ends its transfer if it was the last. Its error ends the restore.
func (d *download) do(ctx context.Context, t task, buf *[]byte) error {
	err := d.bring(ctx, t, buf)
	if err != nil {
		t.broken.Store(true)
	}
	if manifest.AsDamage(err) != nil {
		d.noteFailure(t.part.Object, &failure{error: err})
		err = nil
	}
	if t.pending.Add(-1) > 0 {
		return err
	}
	if t.broken.Load() {
		return errors.Join(err, t.out.Close())
	}
	if err := errors.Join(t.out.Sync(), t.out.Close()); err != nil {
		return err
	}
	return d.verify(t.file)
}

// bring puts a part in its place, unless the bytes that are there have its checksum.
func (d *download) bring(ctx context.Context, t task, buf *[]byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	*buf = slices.Grow((*buf)[:0], int(t.part.Size))[:t.part.Size]
	if t.offset+t.part.Size <= t.had {
		if err := format.ReadFull(t.out, *buf, t.offset); err != nil {
			return err
		}
		if format.Sum(0, *buf) == t.part.CRC {
			d.count(t.part.Size, 0)
			return nil
		}
	}
	data, err := d.bucket.ReadPart(ctx, t.part, *buf)
	if damage := manifest.AsDamage(err); damage != nil && !damage.IsMissing() { // it may have been damaged on the way
		data, err = d.bucket.ReadPart(ctx, t.part, *buf)
	}
	if err != nil {
		return err
	}
	if _, err := t.out.WriteAt(data, t.offset); err != nil {
		return err
	}
	d.count(t.part.Size, t.part.Size)
	return nil
}

// verify reads a file whose parts are all there, since it may have been damaged before it was shipped.
func (d *download) verify(f file) (err error) {
	a := arrival{file: f}
	var soundUntil int64
	switch {
	case f.isIndex: // it is checked as it is used, and built again if need be
	case f.entry.Cut == 0 && f.lacks == nil:
		err = d.folder.Verify(f.info())
	default:
		until := f.entry.Cut
		if f.lacks != nil && (until == 0 || until > f.entry.End()) {
			until = f.entry.End()
		}
		var whole datadir.Extent
		whole, err = d.folder.VerifyUpTo(f.info(), until)
		a.cutSize, soundUntil = whole.Size, whole.Time
		if f.lacks != nil && !whole.Reached && (err == nil || datadir.IsDamage(err)) {
			d.noteFailure(f.parts[0].Object, &failure{f.lacks.error, soundUntil})
			return nil
		}
	}
	if damage, ok := errors.AsType[*storage.DamageError](err); ok {
		err = fmt.Errorf("the backup's copy of %s, which starts in %s, is damaged at offset %d: %s", f.name, f.parts[0].Object, damage.Offset, damage.Reason)
		d.noteFailure(f.parts[0].Object, &failure{err, soundUntil})
		return nil
	}
	if err == nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.arrived[f.name] = a
	}
	return err
}

func (d *download) noteFailure(object string, f *failure) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failures[object], d.incomplete = f, true
}

func (d *download) count(done, downloaded int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.progress.Done += done
	d.downloaded += downloaded
	d.tell(d.progress)
}

// cuts returns the size of each of the shard's own segments that is cut, by its start. The files have all arrived.
func (d *download) cuts() map[int64]int64 {
	cuts := make(map[int64]int64)
	for _, a := range d.arrived {
		if a.cutSize != 0 && !a.entry.IsImported() {
			cuts[a.entry.Time] = a.cutSize
		}
	}
	return cuts
}
