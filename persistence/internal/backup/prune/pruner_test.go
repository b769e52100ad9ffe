package prune

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	mt "github.com/yoredb/yore/persistence/internal/backup/manifest/manifesttest"
)

const (
	day   = 24 * time.Hour
	month = 30 * day
)

type server struct {
	*mt.Writer
	t            *testing.T
	bucket       *manifest.Bucket
	store        *objstore.Mem
	pruner       *Pruner
	wall, steady int64
}

func newServer(t *testing.T) *server {
	s := &server{t: t, wall: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano()}
	s.bucket, s.store = mt.NewBucket(t)
	s.Writer = mt.First(t, s.bucket, s.wall)
	s.restart()
	return s
}

func (s *server) restart() {
	s.steady = 0
	s.pruner = New(s.bucket, func() (int64, int64) { return s.wall, s.steady }, slog.New(slog.DiscardHandler))
}

func (s *server) after(d time.Duration) error {
	s.wall, s.steady = s.wall+int64(d), s.steady+int64(d)
	return s.pruner.Run(s.t.Context(), month)
}

func (s *server) idle(d time.Duration) {
	s.t.Helper()
	for range d / time.Hour {
		mt.Must(s.t, s.after(time.Hour))
	}
}

// work takes a snapshot after each day.
func (s *server) work(days int) {
	s.t.Helper()
	for range days {
		s.idle(day)
		s.Snapshot(s.wall)
		s.Fold()
	}
}

func (s *server) snapshots() (n int) {
	m := mt.Load(s.t, s.store)
	for _, span := range m.Lineage(m.Run(s.ID)) {
		n += len(span.Snapshots)
	}
	return n
}

func TestIdleServerKeepsItsStateAndMakesFewRequests(t *testing.T) {
	s := newServer(t)
	s.Commit(s.wall + 1)
	before := s.store.Requests()
	s.idle(100 * day)
	if n := s.store.Requests() - before; n > 8*100 {
		t.Errorf("%d requests in 100 days", n)
	}
	if p, err := mt.Load(t, s.store).At(manifest.Shard{}, 0); err != nil || mt.Restore(t, s.bucket, p) != s.State {
		t.Errorf("the state is lost: %v", err)
	}
}

func TestLeapOfTheClockRemovesNothingEarly(t *testing.T) {
	for _, when := range []string{"running", "stopped"} {
		t.Run(when, func(t *testing.T) {
			s := newServer(t)
			s.work(40)
			if n := s.snapshots(); n != 31 {
				t.Fatalf("%d snapshots", n)
			}
			if s.wall += int64(365 * day); when == "stopped" {
				s.restart()
			}
			for d := range 33 {
				s.work(1)
				if n := s.snapshots(); n < 30 || n > 33 {
					t.Fatalf("%d snapshots, %d days after the leap", n, d+1)
				}
				if d%10 == 5 {
					s.restart()
				}
			}
			if c := s.bucket.Cached().Clock; c.LeapAt != 0 || time.Duration(s.wall-c.Now) > day {
				t.Errorf("the clock has not caught up: %+v", c)
			}
		})
	}
}

func TestServerThatKeepsRestartingPrunes(t *testing.T) {
	for _, uptime := range []time.Duration{time.Second, 10 * time.Minute} {
		for _, leap := range []time.Duration{0, 365 * day} {
			s := newServer(t)
			s.work(2)
			s.wall += int64(leap)
			for days := range 70 {
				for range 4 {
					s.wall += int64(day/4 - uptime)
					s.restart()
					mt.Must(t, s.after(uptime))
				}
				s.Snapshot(s.wall)
				s.Fold()
				if n := s.snapshots(); n < min(30, days+4) {
					t.Fatalf("up for %v at a time, after a leap of %v: only %d snapshots", uptime, leap, n)
				}
			}
			if n := s.snapshots(); n > 33 {
				t.Errorf("up for %v at a time, after a leap of %v: %d snapshots", uptime, leap, n)
			}
		}
	}
}

func TestLostImportAfterTheLastSnapshotIsALossOfThePresent(t *testing.T) {
	s := newServer(t)
	s.Commit(s.wall + 10)
	s.Fold()
	var imported []*manifest.File
	for at := range int64(2) {
		f := s.UploadSnapshot(s.wall + at)
		f.Name, f.ImportedAt = "move-1-00000000000000aa-0-"+f.Name, s.wall+10
		s.Put(f)
		imported = append(imported, f)
	}
	for i, f := range imported {
		mt.Must(t, s.store.Delete(t.Context(), f.Parts[0].Object))
		s.idle(day + time.Hour)
		if current, err := s.pruner.Loss(s.ID); err == nil || current != (i == 1) {
			t.Errorf("without the imported snapshot %d: %v, %v", i, current, err)
		}
	}
}

func TestOrphansGoOnlyOnceTheyCannotBeListed(t *testing.T) {
	s := newServer(t)
	orphan, slow, tooSlow := s.Upload([]byte("x"))[0].Object, s.UploadSnapshot(1), s.UploadSnapshot(2)
	_, err := s.store.Put(t.Context(), "data/notes.txt", []byte("not Yore's"), objstore.Always)
	mt.Must(t, err)
	s.Commit(s.wall + 1)
	s.idle(3 * day)
	s.Put(slow)
	s.idle(2 * day)
	objects := s.store.Objects()
	if objects[orphan] != nil || objects[tooSlow.Parts[0].Object] != nil {
		t.Error("an orphan stays")
	}
	if objects["data/notes.txt"] == nil || objects[manifest.PieceName(s.ID, 1)] == nil {
		t.Error("a foreign object or the tail was deleted")
	}
	_, err = s.bucket.Edit(t.Context(), func(m *manifest.Manifest) error {
		m.Run(s.ID).Put(tooSlow)
		return nil
	})
	if !errors.Is(err, manifest.ErrSwept) {
		t.Errorf("listing a deleted object: %v", err)
	}
}

func TestRunThatBeginsDuringASweepKeepsItsTail(t *testing.T) {
	s := newServer(t)
	var late *mt.Writer
	s.store.SetHook(func(_ context.Context, r objstore.Request, _ string) error {
		if r == objstore.ListRequest {
			s.store.SetHook(nil)
			late = mt.Begin(t, manifest.NewBucket(s.store), manifest.Run{Kind: manifest.First, Start: 5}, 0)
			late.Commit(6)
		}
		return nil
	})
	_, err := sweep(t.Context(), s.bucket)
	mt.Must(t, err)
	if end := mt.Load(t, s.store).Run(late.ID).End(); end != 6 {
		t.Errorf("the run ends at %d", end)
	}
}

func TestFailedDeletionIsReportedUntilItIsDone(t *testing.T) {
	s := newServer(t)
	s.work(2)
	stuck := s.bucket.Cached().Run(s.ID).Files[0].Parts[0].Object
	s.store.SetHook(func(_ context.Context, r objstore.Request, name string) error {
		if r == objstore.DeleteRequest && name == stuck {
			return objstore.ErrRefused
		}
		return nil
	})
	for _, wait := range []time.Duration{month, time.Second, time.Minute} {
		if err := s.after(wait); err == nil || !strings.Contains(err.Error(), stuck) {
			t.Fatalf("after %v: %v", wait, err)
		}
	}
	s.store.SetHook(nil)
	mt.Must(t, s.after(time.Minute))
	if s.store.Objects()[stuck] != nil {
		t.Error("the object stays")
	}
}
