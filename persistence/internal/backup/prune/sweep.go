package prune

import (
	"context"
	"slices"
	"time"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

const (
	// sweepInterval is the time between two generations, and two searches for orphans.
	sweepInterval = 24 * time.Hour
	// uploadGenerations is how many whole generations an upload may take.
	uploadGenerations = 3
)

// sweepDue reports whether the generation has lasted its time. One that began in the future has too.
func sweepDue(m *manifest.Manifest, wall int64) bool {
	return max(wall-m.SweptAt, m.SweptAt-wall) >= int64(sweepInterval)
}

// nextGeneration makes the uploads of the oldest generation orphans, unless they are listed.
func nextGeneration(m *manifest.Manifest, wall int64) {
	m.Generation++
	m.MinGeneration, m.SweptAt = max(m.MinGeneration, m.Generation-uploadGenerations), wall
}

// DeleteOrphans deletes the objects that the manifest does not list and never will. It leaves alone any
// object whose name is not a backup's.
func DeleteOrphans(ctx context.Context, b *manifest.Bucket) error {
	m, err := b.Load(ctx)
	if err != nil {
		return err
	}
	isOrphan := orphansOf(m)
	var orphans []string
	for object, err := range b.Store().List(ctx, "", "") {
		if err != nil {
			return err
		}
		if isOrphan(object.Name) {
			orphans = append(orphans, object.Name)
		}
	}
	if len(orphans) == 0 {
		return nil
	}
	if m, err = b.Load(ctx); err != nil { // a run may have begun during the listing
		return err
	}
	if err := b.WriteCopy(ctx); err != nil { // an old copy may list an orphan
		return err
	}
	isOrphan = orphansOf(m)
	return b.Store().Delete(ctx, slices.DeleteFunc(orphans, func(name string) bool { return !isOrphan(name) })...)
}

func orphansOf(m *manifest.Manifest) func(name string) bool {
	listed := make(map[string]bool)
	m.EachObject(func(name string) { listed[name] = true })
	return func(name string) bool { return !listed[name] && m.IsPastAdding(name) }
}
