package prune

import (
	"fmt"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

// Loss returns an error if the latest sweep missed objects that the manifest lists, and still does.
// current says that a restore of a run's last commit needs one of them. It makes no request.
func (p *Pruner) Loss(run string) (current bool, err error) {
	m := p.bucket.Cached()
	if len(p.lost) > 0 {
		listed := objectsOf(m)
		p.lost = slices.DeleteFunc(p.lost, func(name string) bool { return !listed[name] })
	}
	if len(p.lost) == 0 {
		return false, nil
	}
	for _, e := range newestFiles(m, run) {
		for _, part := range e.Parts {
			if _, found := slices.BinarySearch(p.lost, part.Object); found {
				return true, fmt.Errorf("the backup has lost %s, so the present data cannot be restored; run SAVE to ship a new snapshot", part.Object)
			}
		}
	}
	return false, fmt.Errorf("the backup has lost %d of its objects, such as %s; yore backup verify lists them", len(p.lost), p.lost[0])
}

// newestFiles returns the last snapshot in a run's lineage and the log after it, and the same of each later import.
func newestFiles(m *manifest.Manifest, run string) []manifest.Entry {
	spans := m.Lineage(m.Run(run))
	if len(spans) == 0 {
		return nil
	}
	last := spans[len(spans)-1]
	span := last.Since(last.To)
	files := slices.Concat(span.Snapshots, span.Segments)
	hasSnapshot := make(map[commit.Origin]bool)
	for _, e := range slices.Backward(span.Imported) {
		if !hasSnapshot[e.Origin] {
			files, hasSnapshot[e.Origin] = append(files, e), e.IsSnapshot
		}
	}
	return files
}
