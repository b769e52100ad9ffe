package manifest_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	mt "github.com/yoredb/yore/persistence/internal/backup/manifest/manifesttest"
)

func TestAtChoosesTheRunThatHeldTheTime(t *testing.T) {
	b, store := mt.NewBucket(t)
	names := make(map[string]string)
	expect := func(answers map[int64]string) {
		t.Helper()
		m := mt.Load(t, store)
		for at, want := range answers {
			p, err := m.At(manifest.Shard{}, at)
			got := fmt.Sprint(err)
			if gap, ok := errors.AsType[*manifest.GapError](err); ok {
				got = fmt.Sprintf("gap from %d to %d", gap.Before, gap.After)
			} else if err == nil {
				got = fmt.Sprintf("%s at %d", names[p.Run.ID], p.Time)
			}
			if got != want {
				t.Errorf("time %d: %s, want %s", at, got, want)
			}
		}
	}
	last := mt.First(t, b, 10)
	begin := func(name string, r manifest.Run) {
		r.Parent = last.ID
		last = mt.Begin(t, b, r, 0)
		names[last.ID] = name
	}
	names[last.ID] = "first"
	last.Commit(20, 30)
	expect(map[int64]string{5: "gap from 0 to 10", 15: "first at 15", 99: "first at 30", 0: "first at 30"})

	begin("restored", manifest.Run{Kind: manifest.Branched, Start: 25, Since: 40})
	expect(map[int64]string{30: "first at 30", 35: "first at 30", 45: "restored at 25", 0: "restored at 25"})
	last.Commit(50, 60)

	begin("new leader", manifest.Run{Kind: manifest.Continued, Start: 25, Since: 60})
	last.Commit(50)
	expect(map[int64]string{30: "first at 30", 55: "restored at 55", 0: "new leader at 60"})
	last.Commit(60, 70)

	begin("after gap", manifest.Run{Kind: manifest.AfterGap, Start: 90})
	last.Commit(95)
	expect(map[int64]string{0: "after gap at 70"})
	last.Put(last.UploadSnapshot(90))
	expect(map[int64]string{70: "new leader at 70", 80: "gap from 70 to 90", 92: "after gap at 92", 0: "after gap at 95"})

	last.Put(last.UploadSnapshot(200)) // as with the log off
	expect(map[int64]string{150: "gap from 95 to 200", 0: "after gap at 200"})
}
