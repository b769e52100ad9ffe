package manifest

import (
	"context"
	"errors"

	"github.com/yoredb/yore/internal/sys/objstore"
)

// maxGarbage bounds the names that a Bucket holds while the store fails. The rest become orphans.
const maxGarbage = 100_000

func (b *Bucket) discard(pages []*page) {
	for _, p := range pages {
		b.garbage = append(b.garbage, p.objects()...)
	}
	b.garbage = b.garbage[:min(len(b.garbage), maxGarbage)]
}

// spareGarbage deletes nothing of what earlier edits dropped if m was read from the copy of the root.
// The copy may be from before those edits, and then lists the objects again.
func (b *Bucket) spareGarbage(m *Manifest) {
	if m != nil && m.RootDamage != nil {
		b.garbage = nil
	}
}

// Clean finishes what edits have left undone: it writes the copy of the root, and deletes the objects
// that they dropped. If there is nothing to do, it makes no request.
func (b *Bucket) Clean(ctx context.Context) error {
	if err := b.lock(ctx); err != nil {
		return err
	}
	defer b.unlock()
	return b.clean(ctx)
}

// WriteCopy is Clean, but writes the copy of the root whoever made the last edit.
func (b *Bucket) WriteCopy(ctx context.Context) error {
	if err := b.lock(ctx); err != nil {
		return err
	}
	defer b.unlock()
	if _, err := b.Load(ctx); err != nil {
		return err
	}
	b.oldCopy = true
	return b.clean(ctx)
}

// clean writes the copy first, because the old copy lists what is about to be deleted.
func (b *Bucket) clean(ctx context.Context) error {
	b.garbage = b.garbage[:min(len(b.garbage), maxGarbage)]
	if b.oldCopy {
		if err := b.swapCopy(ctx); err != nil {
			return err
		}
		b.oldCopy = false
	}
	if b.spareGarbage(b.Cached()); len(b.garbage) > 0 {
		if err := b.store.Delete(ctx, b.garbage...); err != nil {
			return err
		}
		b.garbage = nil
	}
	return nil
}

// swapCopy replaces the copy of the root, and only with a root that was read after it. Otherwise a slow
// writer could put back a copy whose pages a quicker one has deleted.
func (b *Bucket) swapCopy(ctx context.Context) error {
	for range maxAttempts {
		root, err := encodeRoot(b.Cached())
		if err != nil {
			return err
		}
		tag, err := b.store.Put(ctx, CopyName, root, objstore.IfTag(b.copyTag))
		if err == nil {
			b.copyTag = tag
		}
		if !errors.Is(err, objstore.ErrConflict) {
			return err
		}
		if _, tag, err = b.store.Get(ctx, CopyName); err != nil && !errors.Is(err, objstore.ErrNotFound) {
			return err
		}
		if _, err := b.Load(ctx); err != nil {
			return err
		}
		b.copyTag = tag
	}
	return errBusy
}
