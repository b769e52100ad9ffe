package manifest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/yoredb/yore/internal/sys/objstore"
)

// keptEdits is how many edits the root names, so that a writer whose reply was lost can find its own.
const keptEdits = 64

// errUnchanged ends an edit that has nothing to write.
var errUnchanged = errors.New("unchanged")

// Open is Load for a writer. It makes sure that the store honours conditions, and creates
// the backup if there is none.
func (b *Bucket) Open(ctx context.Context) (*Manifest, error) {
	m, err := b.Load(ctx)
	if err != nil && !errors.Is(err, ErrNoBackup) {
		return nil, err
	}
	if err := b.probe(ctx); err != nil {
		return nil, err
	}
	if m != nil {
		return m, nil
	}
	root, err := encodeRoot(&Manifest{ID: NewID()})
	if err != nil {
		return nil, err
	}
	if _, err := b.store.Put(ctx, RootName, root, objstore.IfAbsent); err != nil && !errors.Is(err, objstore.ErrConflict) {
		return nil, err
	}
	return b.Load(ctx)
}

// probe fails with objstore.ErrNoConditions unless the store refuses both kinds of Put that it should.
func (b *Bucket) probe(ctx context.Context) error {
	name := newName(probePrefix, b.generation())
	// If this fails, the object is an orphan like any other.
	defer func() { _ = b.store.Delete(ctx, name) }()
	stale, err := b.store.Put(ctx, name, []byte("first\n"), objstore.Always)
	if err == nil {
		_, err = b.store.Put(ctx, name, []byte("second\n"), objstore.Always)
	}
	if err != nil {
		return err
	}
	for _, when := range []objstore.Condition{objstore.IfAbsent, objstore.IfTag(stale)} {
		if _, err = b.store.Put(ctx, name, []byte("third\n"), when); err == nil {
			return fmt.Errorf("%s ignores If-Match or If-None-Match, so two servers could damage a backup there: %w", b.store, objstore.ErrNoConditions)
		}
		if !errors.Is(err, objstore.ErrConflict) {
			return err
		}
	}
	return nil
}

// generation returns the generation for an object that is about to be uploaded.
func (b *Bucket) generation() int64 {
	if m := b.Cached(); m != nil {
		return m.Generation
	}
	return 0
}

// Edit changes the manifest atomically, and returns the result. change gets a copy of the newest
// manifest. It is called again if another writer was quicker, and must not call Edit. If it fails
// or changes nothing, nothing is written.
//
// Edit then deletes the objects that the manifest no longer lists. A failure to do so is left for Clean.
//
// After an error from the store, the edit may have happened or may still happen. So change must be
// safe to repeat, and the caller must not delete what it has uploaded.
func (b *Bucket) Edit(ctx context.Context, change func(*Manifest) error) (*Manifest, error) {
	if err := b.lock(ctx); err != nil {
		return nil, err
	}
	defer b.unlock()
	base, fresh := b.Cached(), false
	for range maxAttempts {
		var err error
		if fresh = fresh || base == nil; fresh {
			if base, err = b.Load(ctx); err != nil {
				return nil, err
			}
		}
		d, err := newDraft(base, change)
		switch {
		case err != nil && !fresh: // the answer must not rest on a cached manifest
		case errors.Is(err, errUnchanged):
			return base, nil
		case err != nil:
			return nil, err
		default:
			m, err := b.commit(ctx, d)
			if !errors.Is(err, objstore.ErrConflict) {
				return m, err
			}
		}
		fresh = true
	}
	return nil, errBusy
}

func (b *Bucket) lock(ctx context.Context) error {
	select {
	case b.editing <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (b *Bucket) unlock() { <-b.editing }

// A draft is an edit that has not been written.
type draft struct {
	base, next *Manifest
	pages      []*page  // those that base does not have
	dropped    []string // the objects that only base needs
}

func newDraft(base *Manifest, change func(*Manifest) error) (*draft, error) {
	d := &draft{base: base, next: base.Clone()}
	if err := change(d.next); err != nil {
		return nil, err
	}
	d.next.orderTakeovers()
	if err := d.paginate(); err != nil {
		return nil, fmt.Errorf("cannot edit the backup's manifest: %w", err)
	}
	before, err := encodeRoot(base)
	if err != nil {
		return nil, err
	}
	if after, _ := encodeRoot(d.next); bytes.Equal(before, after) && base.RootDamage == nil {
		return nil, errUnchanged
	}
	d.next.RootDamage = nil
	d.next.Serial++
	d.next.edits = slices.Concat(base.edits[max(0, len(base.edits)-keptEdits+1):], []string{NewID()})
	return d, d.compare()
}

// paginate checks the new manifest, and divides its files into pages.
func (d *draft) paginate() error {
	if err := d.next.check(); err != nil {
		return err
	}
	for _, r := range d.next.Runs {
		if err := r.checkOrder(); err != nil {
			return err
		}
		r.pages, r.TailDamage = nil, nil
		if old := d.base.Run(r.ID); old != nil {
			r.pages = old.pages
		}
		r.pages = paginate(r.Files, r.pages)
		for _, p := range r.pages {
			if p.name != "" {
				continue
			}
			p.name, d.pages = newName(pagePrefix, d.next.Generation), append(d.pages, p)
			for _, f := range p.files {
				if err := f.check(); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// compare finds the objects that the edit drops, and refuses those that it adds too late.
func (d *draft) compare() error {
	dropped, late := make(map[string]bool), make(map[string]bool)
	kept := pagesOf(d.next)
	for name, p := range pagesOf(d.base) {
		if kept[name] == nil {
			for _, object := range p.objects() {
				dropped[object] = true
			}
			for _, f := range p.files {
				f.eachPart(func(p Part) { dropped[p.Object] = true })
			}
		}
	}
	for _, old := range d.base.Runs {
		if r := d.next.Run(old.ID); r != nil {
			for n := old.Tail; n < r.Tail; n++ {
				dropped[PieceName(r.ID, n)] = true
			}
		} else if old.Closed {
			dropped[PieceName(old.ID, old.Tail)] = true
		}
	}
	for _, p := range d.pages {
		for _, f := range p.files {
			f.eachPart(func(p Part) {
				if !dropped[p.Object] && d.base.IsPastAdding(p.Object) {
					late[p.Object] = true
				}
			})
		}
	}
	if len(late) > 0 {
		if d.base.EachObject(func(name string) { delete(late, name) }); len(late) > 0 {
			return ErrSwept
		}
	}
	d.next.EachObject(func(name string) { delete(dropped, name) })
	d.dropped = slices.Sorted(maps.Keys(dropped))
	return nil
}

// IsPastAdding reports whether an object is one of a backup's, and no edit can add it to the manifest
// any more. If the manifest does not list it either, it is an orphan. That holds for a piece only if
// the piece was there before the manifest was read.
func (m *Manifest) IsPastAdding(name string) bool {
	if id, number, ok := parsePieceName(name); ok {
		r := m.Run(id)
		return r == nil || r.Closed || number < r.Tail
	}
	if generation, _, ok := parseDataName(name); ok {
		return generation < m.MinGeneration
	}
	for _, prefix := range []string{pagePrefix, probePrefix} {
		if generation, ok := generationOf(pageName(name), prefix); ok {
			return generation < m.MinGeneration
		}
	}
	return false
}

// commit writes a draft. It fails with objstore.ErrConflict if the draft's base is out of date.
func (b *Bucket) commit(ctx context.Context, d *draft) (*Manifest, error) {
	for i, p := range d.pages {
		if err := b.writePage(ctx, p, p.objects()...); err != nil {
			b.discard(d.pages[:i+1])
			return nil, err
		}
	}
	m, err := b.swapRoot(ctx, d)
	if errors.Is(err, objstore.ErrConflict) {
		b.discard(d.pages)
	}
	if err != nil {
		return nil, err
	}
	b.spareGarbage(d.base)
	b.garbage, b.oldCopy = append(b.garbage, d.dropped...), true
	_ = b.clean(ctx) // Clean tries again, and reports
	return m, nil
}

func (b *Bucket) writePage(ctx context.Context, p *page, objects ...string) error {
	data, err := encodePage(p)
	for i := 0; i < len(objects) && err == nil; i++ {
		_, err = b.store.Put(ctx, objects[i], data, objstore.Always)
	}
	return err
}

// swapRoot writes the root. If that seems to fail, it reads the root back, since the reply may have been lost.
func (b *Bucket) swapRoot(ctx context.Context, d *draft) (*Manifest, error) {
	root, err := encodeRoot(d.next)
	if err != nil {
		return nil, err
	}
	tag, putErr := b.store.Put(ctx, RootName, root, objstore.IfTag(d.base.tag))
	if putErr == nil {
		d.next.tag = tag
		b.remember(d.next, d.base)
		return d.next, nil
	}
	if !errors.Is(putErr, objstore.ErrConflict) && !objstore.Retryable(putErr) {
		return nil, putErr
	}
	now, err := b.Load(ctx)
	if err != nil {
		return nil, err
	}
	since := now.Serial - d.next.Serial // how many edits have followed the one with the draft's number
	switch {
	case now.isSame(d.base):
		return nil, putErr
	case now.ID != d.base.ID || since < 0:
		return nil, objstore.ErrConflict
	case since >= int64(len(now.edits)):
		if errors.Is(putErr, objstore.ErrConflict) {
			d.pages = nil // they may be in use, if a retry met its own write
			return nil, putErr
		}
		return nil, errBusy
	case now.edits[int64(len(now.edits))-1-since] != d.next.edits[len(d.next.edits)-1]:
		return nil, objstore.ErrConflict
	}
	return now, nil
}
