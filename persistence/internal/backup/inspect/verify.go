package inspect

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

const (
	// parallelFiles is how many files are read at once. Each holds up to three parts in memory.
	parallelFiles = 4
	// maxRounds is how often one file may be replaced while it is being read.
	maxRounds = 20
)

// Verify reads every object that the manifest lists. Damage is in the result; the error is for a backup
// that cannot be read at all. progress may be nil, and is called by one goroutine at a time.
func Verify(ctx context.Context, b *manifest.Bucket, progress func(storage.Progress)) (storage.BackupCheck, error) {
	v := &verifier{bucket: b, dir: datadir.NewRemoteDir(b.Store().String(), nil, nil), show: progress}
	m, err := v.load(ctx)
	if m == nil {
		return v.check, err
	}
	v.check.Damage = append(v.check.Damage, loadFindings(m)...)
	copies, err := b.CheckCopies(ctx, m)
	if err != nil {
		return v.check, err
	}
	for _, d := range copies {
		v.check.Damage = append(v.check.Damage, d.Finding()+"; it is stored twice, and a running server writes it again within a day")
	}
	var files []listedFile
	for _, r := range m.Runs {
		for _, f := range r.Files {
			files = append(files, listedFile{r.ID, f})
		}
		if err := v.verifyRun(ctx, m, r); err != nil {
			return v.check, err
		}
	}
	for range maxRounds {
		if files, err = v.verifyFiles(ctx, files); err != nil || len(files) == 0 {
			return v.check, err
		}
	}
	return v.check, fmt.Errorf("%s is replaced faster than it can be read; try again", files[0].Name)
}

type verifier struct {
	bucket     *manifest.Bucket
	dir        *datadir.RemoteDir
	incomplete bool // pages of the manifest are damaged, so their files are not known
	check      storage.BackupCheck

	mu       sync.Mutex // guards the rest
	progress storage.Progress
	show     func(storage.Progress)
}

// A listedFile is a file and the run that lists it.
type listedFile struct {
	run string
	*manifest.File
}

// load returns as much of the manifest as can be read, or nil.
func (v *verifier) load(ctx context.Context) (*manifest.Manifest, error) {
	m, err := v.bucket.LoadWithTails(ctx)
	if manifest.AsDamage(err) == nil {
		return m, err
	}
	m, damage, err := v.bucket.Salvage(ctx)
	if manifest.AsDamage(err) != nil {
		damage, err = manifest.AllDamage(err), nil
	}
	if !v.incomplete {
		for _, d := range damage {
			v.check.Damage = append(v.check.Damage, d.Finding()+"; it is part of the manifest, so the files that it lists were not read")
		}
	}
	v.incomplete = true
	return m, err
}

// verifyRun checks what can be checked without reading a file.
func (v *verifier) verifyRun(ctx context.Context, m *manifest.Manifest, r *manifest.Run) error {
	if !v.incomplete {
		v.check.Damage = append(v.check.Damage, findBreaks(r)...)
		if r == m.Head(r.Shard) && isWaiting(m, r) {
			v.check.Notes = append(v.check.Notes, fmt.Sprintf("run %s cannot be restored until its snapshot has been uploaded", r.ID))
		}
	}
	if !r.Closed {
		return nil
	}
	_, err := v.bucket.ReadPiece(ctx, r.ID, r.Tail)
	damage := manifest.AsDamage(err)
	if damage == nil {
		return err
	}
	if m, err = v.load(ctx); m != nil && m.Run(r.ID) != nil {
		v.check.Damage = append(v.check.Damage, damage.Finding()+"; it holds no data, but keeps the run's server from writing")
	}
	return err
}

// findBreaks returns a line for each segment that continues neither the one before it nor a snapshot.
// Older history is uploaded in no set order, so the log before a run's Start may have breaks.
func findBreaks(r *manifest.Run) (breaks []string) {
	var prev *manifest.File
	for i, f := range r.Files {
		if f.IsSnapshot {
			continue
		}
		if prev != nil && prev.Origin == f.Origin && !f.Follows(prev) && (f.IsImported() || prev.Time >= r.Start) {
			if snapshot := r.Files[i-1]; !snapshot.IsSnapshot || snapshot.Time != f.Time {
				breaks = append(breaks, fmt.Sprintf("the log of run %s has a break: %s follows %d bytes of %s, but the backup has %d bytes of %s before it",
					r.ID, f.Name, f.SegmentHeader.PrevSize, datadir.SegmentName(f.SegmentHeader.PrevStart), prev.Size, prev.Name))
			}
		}
		prev = f
	}
	return breaks
}

// verifyFiles reads files, and returns the successors of those that were replaced meanwhile.
func (v *verifier) verifyFiles(ctx context.Context, files []listedFile) (again []listedFile, err error) {
	for _, f := range files {
		v.progress.Total += f.Bytes()
	}
	results, err := v.readFiles(ctx, files)
	if err != nil {
		return nil, err
	}
	var now *manifest.Manifest
	if slices.ContainsFunc(results, func(r fileResult) bool { return len(r.damage) > 0 }) {
		if now, err = v.load(ctx); now == nil {
			return nil, err
		}
	}
	for i, f := range files {
		successor := f.File
		if len(results[i].damage) > 0 {
			successor = find(now, f)
		}
		switch {
		case successor == nil:
		case listsAll(successor, results[i].objects):
			v.count(f, results[i])
		default:
			again = append(again, listedFile{f.run, successor})
		}
	}
	return again, nil
}

// readFiles verifies some files at once, and stops at the first error.
func (v *verifier) readFiles(ctx context.Context, files []listedFile) ([]fileResult, error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	results := make([]fileResult, len(files))
	var next atomic.Int64
	var readers sync.WaitGroup
	for range parallelFiles {
		readers.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(files)) && ctx.Err() == nil; i = next.Add(1) - 1 {
				var err error
				if results[i], err = v.verifyFile(ctx, files[i].File); err != nil {
					stop(err)
				}
			}
		})
	}
	readers.Wait()
	return results, context.Cause(ctx)
}

// find returns the entry that a later manifest has for a file, or nil if retention has removed it.
func find(m *manifest.Manifest, f listedFile) *manifest.File {
	if r := m.Run(f.run); r != nil {
		return r.File(f.Name)
	}
	return nil
}

func listsAll(f *manifest.File, objects []string) bool {
	parts := slices.Concat(f.Parts, f.Index)
	return !slices.ContainsFunc(objects, func(name string) bool {
		return !slices.ContainsFunc(parts, func(p manifest.Part) bool { return p.Object == name })
	})
}

func (v *verifier) count(f listedFile, result fileResult) {
	if f.IsSnapshot {
		v.check.Snapshots++
	} else {
		v.check.Segments++
	}
	v.check.Commits += result.commits
	v.check.Bytes += f.Bytes()
	v.check.Damage = append(v.check.Damage, result.damage...)
}

func (v *verifier) advance(bytes int64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.progress.Done += bytes; v.show != nil {
		v.show(v.progress)
	}
}
