package prune

import (
	"context"
	"maps"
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

// sweep compares a listing of the bucket with the manifest. It deletes the objects that the manifest does
// not list and never will, and leaves alone any whose name is not a backup's. It returns the objects
// that the manifest lists and the bucket lacks, even if a deletion fails.
func sweep(ctx context.Context, b *manifest.Bucket) (lost []string, err error) {
	m, err := b.Load(ctx)
	if err != nil {
		return nil, err
	}
	unseen := objectsOf(m)
	var orphans []string
	for object, err := range b.Store().List(ctx, "", "") {
		if err != nil {
			return nil, err
		}
		if !unseen[object.Name] && m.IsPastAdding(object.Name) {
			orphans = append(orphans, object.Name)
		}
		delete(unseen, object.Name)
	}
	if len(orphans) == 0 && len(unseen) == 0 {
		return nil, nil
	}
	if m, err = b.Load(ctx); err != nil { // a run may have begun during the listing, or a file been dropped
		return nil, err
	}
	listed := objectsOf(m)
	lost = slices.DeleteFunc(slices.Sorted(maps.Keys(unseen)), func(name string) bool { return !listed[name] })
	orphans = slices.DeleteFunc(orphans, func(name string) bool { return listed[name] || !m.IsPastAdding(name) })
	if len(orphans) == 0 {
		return lost, nil
	}
	if err := b.WriteCopy(ctx); err != nil { // an old copy may list an orphan
		return lost, err
	}
	return lost, b.Store().Delete(ctx, orphans...)
}

func objectsOf(m *manifest.Manifest) map[string]bool {
	objects := make(map[string]bool)
	m.EachObject(func(name string) { objects[name] = true })
	return objects
}
