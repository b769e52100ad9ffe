package erase

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
)

const (
	// parallelSearches is how many files are searched at once.
	parallelSearches = 8
	// paceEvery is how many lines or effects are rewritten between pauses for clients.
	paceEvery = 256
)

var (
	errChanged = errors.New("the backup has changed")
	errGrowing = errors.New("a segment that must grow is still being written")
)

// A pass erases some keys from some runs. After a failure it goes on where it was.
type pass struct {
	*Config
	role Role
	keys forget.Keys
	// searched picks the runs whose Renames are inlined, and erased those of them that lose the keys.
	searched, erased func(*manifest.Manifest, *manifest.Run) bool

	found map[contents]finding
}

// contents identifies the bytes of a file. Any change gives it another last part.
type contents struct {
	last manifest.Part
	size int64
}

func contentsOf(f *manifest.File) contents { return contents{f.Parts[len(f.Parts)-1], f.Size} }

// A finding is what a file has of the keys.
type finding struct {
	holds   bool // some trace
	strands bool // a Rename from one of them to a key that stays
}

// run returns nil once the runs that lose the keys have none left. Damage in one file does not stop it
// from erasing the others.
func (p *pass) run(ctx context.Context, m *manifest.Manifest) error {
	var entries []manifest.Entry
	latest := p.keys.Latest()
	for _, r := range slices.Backward(m.Runs) {
		for _, f := range slices.Backward(r.Files) {
			if f.Time < latest && p.searched(m, r) {
				entries = append(entries, manifest.Entry{File: f, Run: r})
			}
		}
	}
	damage, err := p.searchAll(ctx, entries)
	if err != nil {
		return err
	}
	inlined := false
	for _, e := range entries {
		if p.found[contentsOf(e.File)].strands {
			if err := p.inline(ctx, e); err != nil {
				return p.unlessReplaced(ctx, e, err)
			}
			inlined = true
		}
	}
	if inlined {
		return p.run(ctx, p.Bucket.Cached())
	}
	for _, e := range entries {
		if !p.found[contentsOf(e.File)].holds || !p.erased(m, e.Run) {
			continue
		}
		if err := p.unlessReplaced(ctx, e, p.erase(ctx, e)); isAnyDamage(err) {
			damage = cmp.Or(damage, err)
		} else if err != nil {
			return err
		}
	}
	return damage
}

// unlessReplaced returns err, the outcome of reading an entry. What looks like damage becomes errChanged if
// the shipper or retention has replaced or removed the entry, and so has deleted its objects.
func (p *pass) unlessReplaced(ctx context.Context, e manifest.Entry, err error) error {
	if !isAnyDamage(err) {
		return err
	}
	m, loadErr := p.Bucket.Load(ctx)
	if loadErr != nil {
		return loadErr
	}
	if now := current(m, e); now == nil || !slices.Equal(now.Parts, e.Parts) || !slices.Equal(now.Index, e.Index) {
		return errChanged
	}
	return err
}

func isAnyDamage(err error) bool { return manifest.AsDamage(err) != nil || datadir.IsDamage(err) }

// current returns what a later manifest has in the place of an entry, or nil.
func current(m *manifest.Manifest, e manifest.Entry) *manifest.File {
	if r := m.Run(e.Run.ID); r != nil {
		return r.File(e.Name)
	}
	return nil
}

// searchAll fills in found. It skips the files that are damaged, and returns the first such damage.
func (p *pass) searchAll(ctx context.Context, entries []manifest.Entry) (damage, failure error) {
	entries = slices.DeleteFunc(slices.Clone(entries), func(e manifest.Entry) bool {
		_, known := p.found[contentsOf(e.File)]
		return known
	})
	var mu sync.Mutex // guards entries, p.found and the results
	next := func() (e manifest.Entry, ok bool) {
		mu.Lock()
		defer mu.Unlock()
		if ok = len(entries) > 0 && failure == nil; ok {
			e, entries = entries[0], entries[1:]
		}
		return e, ok
	}
	var searches sync.WaitGroup
	for range parallelSearches {
		searches.Go(func() {
			for e, ok := next(); ok; e, ok = next() {
				found, err := p.search(ctx, e)
				err = p.unlessReplaced(ctx, e, err)
				mu.Lock()
				switch {
				case isAnyDamage(err):
					damage = cmp.Or(damage, err)
				case err != nil:
					failure = cmp.Or(failure, err)
				default:
					p.found[contentsOf(e.File)] = found
				}
				mu.Unlock()
			}
		})
	}
	searches.Wait()
	return damage, failure
}

// search asks a file's index for the keys. A file that has none is read whole, and is then given one.
func (p *pass) search(ctx context.Context, e manifest.Entry) (found finding, err error) {
	remote := newFetcher(ctx, p.Bucket).Describe(e)
	source := &indexKeeper{RemoteSource: remote.Source}
	remote.Source = source
	f := datadir.NewRemoteDir(p.Bucket.Store().String(), nil, nil).File(remote)
	if found.holds, err = p.keys.AreIn(f); found.holds && err == nil && !f.IsSnapshot {
		found.strands, err = p.keys.StrandAnyIn(f)
	}
	if found.holds || err != nil || source.built == nil || !isFinal(e) || e.Run.Format < format.V2 {
		return found, err
	}
	indexed := e.Clone()
	read := func(p []byte, offset int64) error { return format.ReadFull(bytes.NewReader(source.built), p, offset) }
	if indexed.Index, err = p.upload(ctx, read, int64(len(source.built))); err != nil {
		return found, err
	}
	return found, p.replace(ctx, e, indexed)
}

// isFinal reports whether the shipper will add nothing to a file.
func isFinal(e manifest.Entry) bool {
	return e.IsSnapshot || e.Sealed || e.IsImported() || e.Run.Closed
}

func (p *pass) inline(ctx context.Context, e manifest.Entry) error {
	if !isFinal(e) {
		return errGrowing
	}
	// An earlier segment may have been replaced in this pass, so the manifest is the newest.
	m := p.Bucket.Cached()
	run := m.Run(e.Run.ID)
	if run == nil {
		return errChanged
	}
	values := newValueFinder(ctx, p.Bucket, m, p.keys)
	return p.rewrite(ctx, e, finding{holds: true}, func(f *datadir.File) (*datadir.File, error) {
		return f.InlineRenames(func(r datadir.Rename) ([]byte, error) {
			if !p.keys.Strand(r.Time, r.Effect) {
				return nil, nil
			}
			return values.value(run, r)
		})
	})
}

func (p *pass) erase(ctx context.Context, e manifest.Entry) error {
	return p.rewrite(ctx, e, finding{}, func(f *datadir.File) (*datadir.File, error) {
		n := 0
		return p.keys.Erase(f, func() {
			if n++; n%paceEvery == 0 {
				p.Pause()
			}
		})
	})
}

// rewrite replaces a file with the copy that change makes of it, if any. left is what it then has of the keys.
func (p *pass) rewrite(ctx context.Context, e manifest.Entry, left finding, change func(*datadir.File) (*datadir.File, error)) (err error) {
	scratch := p.Dir.NewScratch(p.Bucket.Store().String(), e.Run.Format)
	defer func() { err = errors.Join(err, p.Dir.ClearScratch()) }()
	fresh, err := change(scratch.File(newFetcher(ctx, p.Bucket).Describe(e)))
	if err != nil {
		return err
	}
	entry := e.File
	if fresh != nil {
		defer fresh.Close()
		if entry, err = p.store(ctx, e, fresh); err == nil {
			err = p.replace(ctx, e, entry)
		}
	}
	if err == nil {
		p.found[contentsOf(entry)] = left
	}
	return err
}

// store uploads the copy of a file, with a new index, and returns its entry.
func (p *pass) store(ctx context.Context, e manifest.Entry, fresh *datadir.File) (*manifest.File, error) {
	entry := e.Clone()
	entry.Size, entry.Index, entry.Erased = fresh.Size(), nil, true
	var err error
	if entry.Parts, err = p.upload(ctx, fresh.ReadStored, fresh.StoredSize()); err != nil || !isFinal(e) {
		return entry, err
	}
	if _, _, err := fresh.Postings(); err != nil {
		return nil, err
	}
	entry.Index, err = p.upload(ctx, fresh.ReadIndex, fresh.IndexSize())
	return entry, err
}

// upload stores size bytes, a part at a time. read fills its argument or fails.
func (p *pass) upload(ctx context.Context, read func(p []byte, offset int64) error, size int64) (manifest.Parts, error) {
	var parts manifest.Parts
	buf := make([]byte, min(size, manifest.MaxPart))
	for offset := int64(0); offset < size; offset += manifest.MaxPart {
		data := buf[:min(manifest.MaxPart, size-offset)]
		if err := read(data, offset); err != nil {
			return nil, err
		}
		var part manifest.Part
		err := retries.Do(ctx, func() (err error) {
			part, err = p.Bucket.PutPart(ctx, manifest.Stamp{Shard: p.role.Shard.ID, Time: p.Now()}, data)
			return err
		})
		if err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	return parts, nil
}

// replace lists fresh in the place of an entry. A segment keeps the parts that it has gained since.
func (p *pass) replace(ctx context.Context, e manifest.Entry, fresh *manifest.File) error {
	return p.role.edit(ctx, p.Bucket, func(m *manifest.Manifest) error {
		now := current(m, e)
		if now == nil || len(now.Parts) < len(e.Parts) || !slices.Equal(now.Parts[:len(e.Parts)], e.Parts) || isFinal(e) && now.Size != e.Size {
			return errChanged
		}
		next := now.Clone()
		next.Parts = slices.Concat(fresh.Parts, now.Parts[len(e.Parts):])
		next.Size += fresh.Size - e.Size
		next.Index, next.Erased = fresh.Index, fresh.Erased
		m.Run(e.Run.ID).Put(next)
		return nil
	})
}
