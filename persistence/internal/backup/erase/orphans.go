package erase

import (
	"context"
	"slices"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

// An upload that never reached the manifest, or a deletion that a crash cut off, leaves an object that
// no entry lists. Any such object may hold a forgotten key.

// findOrphans returns the unlisted objects that no other shard can be uploading. Some may be this
// shard's uploads that are under way.
func findOrphans(ctx context.Context, b *manifest.Bucket, role Role) (orphans []string, err error) {
	listed := make(map[string]bool)
	m := b.Cached()
	m.EachObject(func(name string) { listed[name] = true })
	for object, err := range b.Store().List(ctx, "", "") {
		if err != nil {
			return nil, err
		}
		if !listed[object.Name] && mayDelete(m, role, object.Name) {
			orphans = append(orphans, object.Name)
		}
	}
	return orphans, nil
}

func mayDelete(m *manifest.Manifest, role Role, name string) bool {
	if by, isData := manifest.StampOf(name); isData {
		if writer := (manifest.Shard{Cluster: m.Cluster, ID: by.Shard}); writer == role.Shard || !m.IsLive(writer) {
			return true
		}
	}
	return m.IsPastAdding(name)
}

// deleteOrphans deletes those of findOrphans' objects that are still not listed. The uploads that
// were under way must have ended.
func deleteOrphans(ctx context.Context, b *manifest.Bucket, role Role, orphans []string) error {
	// This defeats any earlier edit that timed out, and that might otherwise still list one of them.
	// Any change will do, and a nanosecond in the time of the last sweep has no other effect.
	if err := role.edit(ctx, b, func(m *manifest.Manifest) error { m.SweptAt++; return nil }); err != nil {
		return err
	}
	if err := b.Clean(ctx); err != nil { // the copy of the root must not list them either
		return err
	}
	m, listed := b.Cached(), make(map[string]bool)
	m.EachObject(func(name string) { listed[name] = true })
	return b.Store().Delete(ctx, slices.DeleteFunc(slices.Clone(orphans), func(name string) bool { return listed[name] || !mayDelete(m, role, name) })...)
}
