package manifest

import (
	"context"
	"maps"
	"slices"
	"strings"
)

// CheckCopies reads the copy of the root, and both objects of each page that m could read. It returns
// the damage that Load gets past or does not see. A copy of the root that is behind is no damage.
func (b *Bucket) CheckCopies(ctx context.Context, m *Manifest) ([]*DamageError, error) {
	pages := pagesOf(m)
	var objects []string
	for _, name := range slices.Sorted(maps.Keys(pages)) {
		if pages[name].files != nil {
			objects = append(objects, pages[name].objects()...)
		}
	}
	errs := inParallel(len(objects), func(i int) error {
		_, err := b.readPageFrom(ctx, pages[pageName(objects[i])], objects[i])
		return err
	})
	_, _, copyErr := b.readRootFrom(ctx, CopyName)
	if d := AsDamage(copyErr); d != nil && d.IsMissing() && m.Serial <= 1 {
		copyErr = nil // the first edit is followed by the first copy
	}
	err := joinDamage(append(errs, copyErr))
	if AsDamage(err) == nil {
		return nil, err
	}
	damage := AllDamage(err)
	now, err := b.readRoot(ctx) // an edit may have replaced a page meanwhile
	if err != nil {
		return nil, err
	}
	pages = pagesOf(now)
	return slices.DeleteFunc(damage, func(d *DamageError) bool { return d.Object != CopyName && pages[pageName(d.Object)] == nil }), nil
}

// pageName returns the name of the page that an object holds.
func pageName(object string) string { return strings.TrimSuffix(object, copySuffix) }

// MendCopies writes the objects again that CheckCopies finds damaged in the cached manifest, and returns them.
func (b *Bucket) MendCopies(ctx context.Context) ([]*DamageError, error) {
	m := b.Cached()
	damage, err := b.CheckCopies(ctx, m)
	if err != nil {
		return nil, err
	}
	pages := pagesOf(m)
	for _, d := range damage {
		if d.Object == CopyName {
			err = b.WriteCopy(ctx)
		} else {
			err = b.writePage(ctx, pages[pageName(d.Object)], d.Object)
		}
		if err != nil {
			return nil, err
		}
	}
	return damage, nil
}
