package inspect

import (
	"context"
	"fmt"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

// Contents reads the manifest and the headers of the tails.
func Contents(ctx context.Context, b *manifest.Bucket) (storage.BackupContents, error) {
	m, err := b.LoadWithTails(ctx)
	if err != nil {
		return storage.BackupContents{}, err
	}
	contents := storage.BackupContents{ID: m.ID, Bytes: m.Bytes(), Forgetting: int64(len(m.Forgets)), Damage: loadFindings(m)}
	for _, r := range m.Runs {
		contents.Files += int64(len(r.Files))
	}
	for _, shard := range m.Shards() {
		contents.Shards = append(contents.Shards, describeShard(m, shard))
	}
	return contents, nil
}

// loadFindings returns the damage that LoadWithTails has got past.
func loadFindings(m *manifest.Manifest) (findings []string) {
	if m.RootDamage != nil {
		findings = append(findings, m.RootDamage.Finding()+"; its copy is used instead, and may be behind")
	}
	for _, r := range m.Runs {
		if r.TailDamage != nil {
			findings = append(findings, fmt.Sprintf("%s; the log of run %s ends before it", r.TailDamage.Finding(), r.ID))
		}
	}
	return findings
}

func describeShard(m *manifest.Manifest, shard manifest.Shard) storage.BackedUpShard {
	s := storage.BackedUpShard{Cluster: shard.Cluster, Shard: shard.ID, Live: m.IsLive(shard), Waiting: isWaiting(m, m.Head(shard))}
	newest, _ := m.At(shard, 0)
	runs := m.RunsOf(shard)
	for i, r := range runs {
		s.Bytes += r.Bytes()
		switch {
		case r == newest.Run || newest.Run == nil && i == len(runs)-1:
			s.Spans = spansAfter(m, r, 0)
		case i < len(runs)-1 && !r.Expired && !runs[i+1].CarriesOn(r):
			s.Abandoned = append(s.Abandoned, spansAfter(m, r, sharedUntil(m, r, runs[i+1]))...)
		}
	}
	return s
}

// spansAfter returns the parts of a run's lineage that are later than a time.
func spansAfter(m *manifest.Manifest, r *manifest.Run, t int64) (spans []storage.BackupSpan) {
	for _, s := range m.Lineage(r) {
		if s.To > t {
			spans = append(spans, storage.BackupSpan{From: max(s.From, t), To: s.To, Run: r.ID})
		}
	}
	return spans
}

// sharedUntil returns the time up to which two runs have the same commits, or 0 if they are not related.
func sharedUntil(m *manifest.Manifest, a, b *manifest.Run) int64 {
	ofA := ancestry(m, a)
	var shared int64
	for id, until := range ancestry(m, b) {
		shared = max(shared, min(until, ofA[id]))
	}
	return shared
}

// ancestry returns, for a run and each of its ancestors, the time up to which the run has that one's commits.
func ancestry(m *manifest.Manifest, r *manifest.Run) map[string]int64 {
	until := make(map[string]int64)
	for t := int64(1<<63 - 1); r != nil; r = m.Run(r.Parent) {
		if until[r.ID] = t; r.Kind == manifest.Branched {
			t = min(t, r.Start)
		}
	}
	return until
}

// isWaiting reports whether a run's newest log follows no snapshot.
func isWaiting(m *manifest.Manifest, r *manifest.Run) bool {
	spans := m.Lineage(r)
	return !r.Expired && (len(spans) == 0 || spans[len(spans)-1].To < r.End())
}
