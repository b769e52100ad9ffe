package manifest

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/sys/objstore"
)

// testdata/cluster-1 is a cluster's backup in format 1, and cluster-1.txt is what it means. Neither ever changes.
// Shard 1 gave half of its slots to shard 2, and changed its leader. Shard 3 took slots from both, gave them
// back and left. Then a key was forgotten while shard 2 was down.
func releasedCluster(t *testing.T) (*Bucket, *Manifest) {
	t.Helper()
	path, err := filepath.Abs("testdata/cluster-1")
	if err != nil {
		t.Fatal(err)
	}
	b := NewBucket(objstore.NewFolder(path))
	m, err := b.LoadWithTails(t.Context())
	if err != nil || m.RootDamage != nil {
		t.Fatal(m, err)
	}
	return b, m
}

func TestReleasedClusterBackupMeansTheSame(t *testing.T) {
	_, m := releasedCluster(t)
	var got strings.Builder
	say := func(text string, args ...any) { fmt.Fprintf(&got, text+"\n", args...) }
	say("cluster %s, generation %d from %d, swept at %d, clock %d", m.Cluster, m.Generation, m.MinGeneration, m.SweptAt, m.Clock.Now)
	for _, f := range m.Forgets {
		say("forget %q in database %d up to %d, done by %v", f.Key, f.DB, f.Time, f.Done)
	}
	for _, r := range m.Runs {
		say("\nrun %s of shard %d, %s, parent %q, term %d", r.ID, r.Shard.ID, r.Kind, r.Parent, r.Term)
		say("  start %d, since %d, end %d", r.Start, r.Since, r.End())
		say("  head %v, live %v, closed %v, retired at %d", r == m.Head(r.Shard), m.IsLive(r.Shard), r.Closed, r.Retired)
		for _, p := range r.Slots {
			say("  after %d owns %q, moving to %d", p.After, p.Owned, p.MovingTo)
		}
		for _, span := range m.Lineage(r) {
			say("  span from %d to %d", span.From, span.To)
			for _, e := range span.Entries() {
				say("    %s of run %.4s: %d bytes, last %d, cut %d, imported at %d, erased %v", e.Name, e.Run.ID, e.Size, e.Last, e.Cut, e.ImportedAt, e.Erased)
			}
		}
	}
	want, err := os.ReadFile("testdata/cluster-1.txt")
	if err != nil || got.String() != string(want) {
		t.Errorf("the backup no longer reads as in testdata/cluster-1.txt (%v):\n%s", err, got.String())
	}
}

// An edit writes all that it has read, so a field that is not read would be lost.
func TestReleasedClusterBackupIsWrittenAsItWasRead(t *testing.T) {
	b, _ := releasedCluster(t)
	expect := func(name string, encoded []byte, err error) {
		t.Helper()
		stored, _, getErr := b.store.Get(t.Context(), name)
		if err != nil || getErr != nil || !bytes.Equal(encoded, stored) {
			t.Errorf("%s (%v, %v) is written as\n%s", name, err, getErr, encoded)
		}
	}
	root, err := encodeRoot(b.Cached())
	expect(RootName, root, err)
	for name, p := range pagesOf(b.Cached()) {
		data, err := encodePage(p)
		expect(name, data, err)
	}
}
