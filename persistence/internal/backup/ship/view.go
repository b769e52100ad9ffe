package ship

import (
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

// A view is what one manifest says of one run. It never changes.
type view struct {
	manifest *manifest.Manifest
	run      *manifest.Run // nil if the manifest does not have it
	spans    []manifest.Span
	bytes    int64
	imports  map[commit.Origin]bool // those that a restore of the run can reach
}

// viewOf returns the view of a run in a manifest. It keeps the latest, since both workers and Stats ask often.
func (s *Shipper) viewOf(m *manifest.Manifest, id string) *view {
	run := m.Run(id)
	if v := s.view.Load(); v != nil && v.manifest == m && v.run == run {
		return v
	}
	v := &view{manifest: m, run: run, spans: m.Lineage(run), bytes: m.Bytes(), imports: make(map[commit.Origin]bool)}
	var cut int64 // the imports after this time were left behind; 0 if none were
	for r := run; r != nil; r = m.Run(r.Parent) {
		for _, f := range r.Files[len(r.Own()):] {
			v.imports[f.Origin] = v.imports[f.Origin] || cut == 0 || f.ImportedAt <= cut
		}
		if r.Kind == manifest.Branched && (cut == 0 || r.Start < cut) {
			cut = r.Start
		}
	}
	s.view.Store(v)
	return v
}

// last returns the newest span, or nil.
func (v *view) last() *manifest.Span {
	if len(v.spans) == 0 {
		return nil
	}
	return &v.spans[len(v.spans)-1]
}

// live returns the span that the session's log extends, or nil if that log still needs a snapshot.
func (v *view) live(ses *session) *manifest.Span {
	if span := v.last(); span != nil && span.To >= max(ses.start, v.run.End()) {
		return span
	}
	return nil
}
