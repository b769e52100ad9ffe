package manifest

import (
	"context"
	"slices"
)

// Salvage reads a manifest that Load finds damaged, leaving out the files of the damaged pages.
// The result is only for finding more damage: its spans may end early.
func (b *Bucket) Salvage(ctx context.Context) (*Manifest, []*DamageError, error) {
	m, err := b.readRoot(ctx)
	if err != nil {
		return nil, nil, err
	}
	var damage []*DamageError
	for _, r := range m.Runs {
		errs := inParallel(len(r.pages), func(i int) error { return b.readPage(ctx, r.pages[i]) })
		if err := joinDamage(errs); err != nil && AsDamage(err) == nil {
			return nil, nil, err
		}
		for i, p := range r.pages {
			r.Files, damage = append(r.Files, p.files...), append(damage, AsDamage(errs[i]))
		}
		if err := r.checkOrder(); err != nil {
			return nil, nil, &DamageError{RootName, err.Error()}
		}
	}
	return m, slices.DeleteFunc(damage, func(d *DamageError) bool { return d == nil }), nil
}

// CheckHeader reads the header of a part's object, if it is a piece. ReadPart does not.
func (b *Bucket) CheckHeader(ctx context.Context, p Part) (err error) {
	if run, number, ok := parsePieceName(p.Object); ok {
		_, err = b.ReadPiece(ctx, run, number)
	}
	return err
}
