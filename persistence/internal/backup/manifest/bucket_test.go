package manifest_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	mt "github.com/yoredb/yore/persistence/internal/backup/manifest/manifesttest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
)

func addForget(m *manifest.Manifest) error {
	m.Forgets = append(m.Forgets, manifest.Forget{Key: []byte("k\xff")})
	return nil
}

// once calls do in place of the first request of a kind whose name has a prefix.
func once(store *objstore.Mem, kind objstore.Request, prefix string, do func() error) {
	var done sync.Once
	store.SetHook(func(_ context.Context, r objstore.Request, name string) (err error) {
		if r == kind && strings.HasPrefix(name, prefix) {
			done.Do(func() {
				store.SetHook(nil)
				err = do()
			})
		}
		return err
	})
}

func put(t *testing.T, store objstore.Store, name string, data []byte) {
	t.Helper()
	_, err := store.Put(t.Context(), name, data, objstore.Always)
	mt.Must(t, err)
}

// A fifth of the Puts lose their replies. Under Retrying they are then repeated, and meet their own write.
func TestEachEditHappensOnce(t *testing.T) {
	_, store := mt.NewBucket(t)
	var mu sync.Mutex
	random := rand.New(rand.NewPCG(1, 1))
	store.SetHook(func(_ context.Context, r objstore.Request, _ string) error {
		mu.Lock()
		defer mu.Unlock()
		if r == objstore.PutRequest && random.IntN(5) == 0 {
			return objstore.ErrReplyLost
		}
		return nil
	})
	const writers, edits = 4, 10
	var wg sync.WaitGroup
	for range writers {
		wg.Go(func() {
			b := manifest.NewBucket(objstore.Retrying(store, objstore.Policy{FirstDelay: 1, MaxDelay: 1}))
			for range edits {
				if _, err := b.Edit(t.Context(), addForget); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	if m := mt.Load(t, store); len(m.Forgets) != writers*edits || m.Serial != writers*edits {
		t.Errorf("%d records after %d edits", len(m.Forgets), m.Serial)
	}
}

func TestEditFindsItsOwnWriteUnderALaterOne(t *testing.T) {
	b, store := mt.NewBucket(t)
	once(store, objstore.PutRequest, manifest.RootName, func() error {
		once(store, objstore.GetRequest, manifest.RootName, func() error {
			_, err := manifest.NewBucket(store).Edit(t.Context(), addForget)
			return err
		})
		return objstore.ErrReplyLost
	})
	if m, err := b.Edit(t.Context(), addForget); err != nil || len(m.Forgets) != 2 {
		t.Errorf("%+v, %v", m, err)
	}
}

func TestEditDoesNotAnswerFromAStaleManifest(t *testing.T) {
	b, store := mt.NewBucket(t)
	_, err := manifest.NewBucket(store).Edit(t.Context(), addForget)
	mt.Must(t, err)
	mt.Edit(t, b, func(m *manifest.Manifest) { m.Forgets = nil })
	if len(mt.Load(t, store).Forgets) != 0 {
		t.Error("the edit was skipped")
	}
}

type careless struct {
	objstore.Store
	ignored func(objstore.Condition) bool
}

func (c careless) Put(ctx context.Context, name string, data []byte, when objstore.Condition) (string, error) {
	if c.ignored(when) {
		when = objstore.Always
	}
	return c.Store.Put(ctx, name, data, when)
}

func TestStoreThatIgnoresAConditionIsRefused(t *testing.T) {
	for _, ifMatch := range []bool{false, true} {
		store := objstore.NewMem()
		_, err := manifest.NewBucket(careless{store, func(c objstore.Condition) bool { return c.Tag() != "" == ifMatch }}).Open(t.Context())
		if !errors.Is(err, objstore.ErrNoConditions) || len(store.Objects()) > 0 {
			t.Errorf("%v, with %d objects", err, len(store.Objects()))
		}
	}
}

func TestCopyStandsInForTheRootUntilAnEditMendsIt(t *testing.T) {
	for _, root := range [][]byte{nil, []byte("{}\n")} {
		b, store := mt.NewBucket(t)
		mt.First(t, b, 10)
		if mt.Must(t, store.Delete(t.Context(), manifest.RootName)); root != nil {
			put(t, store, manifest.RootName, root)
		}
		b = manifest.NewBucket(store)
		if m, err := b.Open(t.Context()); err != nil || m.RootDamage == nil || len(m.Runs) != 1 {
			t.Fatalf("%+v, %v", m, err)
		}
		mt.Edit(t, b, func(*manifest.Manifest) {})
		if m := mt.Load(t, store); m.RootDamage != nil || len(m.Runs) != 1 {
			t.Errorf("%+v", m)
		}
	}
}

func TestSlowWriterDoesNotPutBackAnOldCopyOfTheRoot(t *testing.T) {
	b, store := mt.NewBucket(t)
	w := mt.First(t, b, 10)
	once(store, objstore.PutRequest, manifest.CopyName, func() error {
		mt.Edit(t, manifest.NewBucket(store), func(m *manifest.Manifest) { m.Run(w.ID).Put(segmentEntry(30)) })
		return nil
	})
	mt.Edit(t, b, func(m *manifest.Manifest) { m.Run(w.ID).Put(segmentEntry(20)) })
	mt.Must(t, store.Delete(t.Context(), manifest.RootName))
	if mt.Load(t, store).Run(w.ID).File(datadir.SegmentName(30)) == nil {
		t.Error("the copy lacks the last edit")
	}
}

func TestNothingThatAnOldCopyListsIsDeletedOnceTheRootIsLost(t *testing.T) {
	for _, edits := range []bool{false, true} {
		b, store := mt.NewBucket(t)
		w := mt.First(t, b, 10)
		once(store, objstore.PutRequest, manifest.CopyName, func() error { return objstore.ErrRefused })
		mt.Edit(t, b, func(m *manifest.Manifest) { m.Run(w.ID).Put(segmentEntry(20)) })
		mt.Must(t, store.Delete(t.Context(), manifest.RootName))
		_, err := b.Load(t.Context())
		if mt.Must(t, err); edits {
			_, err = b.Edit(t.Context(), addForget)
		}
		mt.Must(t, errors.Join(err, b.Clean(t.Context())))
		mt.Load(t, store)
	}
}

func TestUnusableRootIsNeverReplaced(t *testing.T) {
	later := format.SealLine([]byte(`{"format":2,"runs":7`), 0)
	for want, root := range map[string][]byte{"upgrade Yore": later, "manifest is damaged": []byte("someone else's file")} {
		store := objstore.NewMem()
		put(t, store, manifest.RootName, root)
		if _, err := manifest.NewBucket(store).Open(t.Context()); err == nil || !strings.Contains(err.Error(), want) || len(store.Objects()) != 1 {
			t.Errorf("want %q: %v", want, err)
		}
	}
	if _, err := manifest.NewBucket(objstore.NewMem()).Load(t.Context()); !errors.Is(err, manifest.ErrNoBackup) {
		t.Error(err)
	}
}

func TestNamesThatLeadElsewhereAreRefused(t *testing.T) {
	b, store := mt.NewBucket(t)
	w := mt.First(t, b, 10)
	part := b.Cached().Run(w.ID).Files[0].Parts[0].Object
	for name, data := range store.Objects() {
		body, isJSON := format.OpenLine(data)
		for _, change := range [][2]string{{`"snapshot-`, `"../snapshot-`}, {part, "../" + part}, {part, "manifest"}, {`["pages/`, `["pages/../`}, {w.ID, "../" + w.ID[3:]}} {
			if !isJSON || strings.HasSuffix(name, ".copy") || !bytes.Contains(body, []byte(change[0])) {
				continue
			}
			changed := store.Clone()
			mt.Must(t, changed.Delete(t.Context(), manifest.CopyName, name+".copy"))
			put(t, changed, name, format.SealLine(bytes.ReplaceAll(body, []byte(change[0]), []byte(change[1])), 0))
			if _, err := manifest.NewBucket(changed).Load(t.Context()); manifest.AsDamage(err) == nil || manifest.AsDamage(err).Object != name {
				t.Errorf("%s with %s: %v", name, change[1], err)
			}
		}
	}
}

func TestLoadStartsAgainIfAWriterReplacesAnObject(t *testing.T) {
	for kind, prefix := range map[objstore.Request]string{objstore.GetRequest: "pages/", objstore.ListRequest: "tail/"} {
		b, store := mt.NewBucket(t)
		w := mt.First(t, b, 10)
		w.Commit(11, 12)
		once(store, kind, prefix, func() error {
			w.Merge(10)
			w.Commit(13)
			return nil
		})
		if r := mt.Load(t, store).Run(w.ID); r.End() != 13 || r.TailDamage != nil {
			t.Errorf("%s: the run ends at %d: %v", kind, r.End(), r.TailDamage)
		}
	}
}

func TestTransfersAreChecked(t *testing.T) {
	b, store := mt.NewBucket(t)
	const text = "abcdefghi"
	var parts manifest.Parts
	for chunk := range slices.Chunk([]byte(text), 4) {
		p, err := b.PutPart(t.Context(), manifest.Stamp{Shard: 3, Time: 7}, chunk)
		if by, _ := manifest.StampOf(p.Object); err != nil || by != (manifest.Stamp{Shard: 3, Time: 7}) {
			t.Fatal(p, err)
		}
		parts = append(parts, p)
	}
	for from := range len(text) {
		for to := from; to <= len(text); to++ {
			p := make([]byte, to-from)
			if err := b.ReadAt(t.Context(), parts, p, int64(from)); err != nil || string(p) != text[from:to] {
				t.Errorf("%d to %d: %q, %v", from, to, p, err)
			}
		}
	}
	if err := b.ReadAt(t.Context(), parts, make([]byte, 2), 8); !errors.Is(err, io.EOF) {
		t.Error(err)
	}
	for _, wrong := range []string{"eFgh", "efg"} {
		put(t, store, parts[1].Object, []byte(wrong))
		if damage := manifest.AsDamage(b.ReadAt(t.Context(), parts, make([]byte, len(text)), 0)); damage == nil || damage.Object != parts[1].Object {
			t.Errorf("%q: %v", wrong, damage)
		}
	}
}

func segmentEntry(n int64) *manifest.File {
	part := manifest.Part{Object: fmt.Sprintf("data/00000000-0-%019d-%s", n, manifest.NewID()), Size: 100}
	return &manifest.File{
		Name: datadir.SegmentName(n), Size: 100, Last: n, Parts: manifest.Parts{part},
		SegmentHeader: segment.Header{Start: n, Salt: 1 << 63, PrevStart: n - 1, PrevSize: 100},
	}
}

func fill(t testing.TB, files int64) (*manifest.Bucket, *objstore.Mem, string) {
	b, store := mt.NewBucket(t)
	w := mt.Begin(t, b, manifest.Run{Kind: manifest.First, Start: 1}, 0)
	w.Put(w.UploadSnapshot(1))
	mt.Edit(t, b, func(m *manifest.Manifest) {
		for n := range files {
			m.Runs[0].Put(segmentEntry(n + 1))
		}
	})
	return b, store, w.ID
}

func TestCostOfAnEditDoesNotGrowWithTheFiles(t *testing.T) {
	const files = 100_000
	_, store, id := fill(t, files)
	counter := objstore.NewCounter(store)
	b := manifest.NewBucket(counter)
	m, err := b.Load(t.Context())
	mt.Must(t, err)
	if p, err := m.At(manifest.Shard{}, 0); err != nil || len(p.Span.Segments) != files || counter.Counts().Gets > 100 {
		t.Fatalf("%d segments after %+v: %v", len(p.Span.Segments), counter.Counts(), err)
	}
	mt.Must(t, b.WriteCopy(t.Context())) // a Bucket's first write of the copy reads it
	for what, change := range map[string]func(*manifest.Run){
		"append":  func(r *manifest.Run) { r.Put(segmentEntry(files + 1)) },
		"replace": func(r *manifest.Run) { r.Put(segmentEntry(files / 2)) },
		"trim":    func(r *manifest.Run) { r.RemoveFunc(func(f *manifest.File) bool { return f.Time < 3000 }) },
	} {
		before := counter.Counts()
		mt.Edit(t, b, func(m *manifest.Manifest) { change(m.Run(id)) })
		if now := counter.Counts(); now.Puts-before.Puts > 6 || now.Gets > before.Gets || now.Uploaded-before.Uploaded > 800<<10 {
			t.Errorf("%s: from %+v to %+v", what, before, now)
		}
	}
}

func TestPagesFollowRandomEdits(t *testing.T) {
	b, store, id := fill(t, 3000)
	random := rand.New(rand.NewPCG(2, 2))
	for range 60 {
		from, count, remove := 1+random.Int64N(4000), random.Int64N(400), random.IntN(2) == 0
		mt.Edit(t, b, func(m *manifest.Manifest) {
			m.Run(id).RemoveFunc(func(f *manifest.File) bool { return f.Time >= from && f.Time < from+count })
			for n := from; n < from+count && !remove; n++ {
				m.Run(id).Put(segmentEntry(n))
			}
		})
	}
	want, got := b.Cached().Run(id).Files, mt.Load(t, store).Run(id).Files
	if !slices.EqualFunc(want, got, func(a, b *manifest.File) bool { return a.Name == b.Name && a.Parts[0] == b.Parts[0] }) {
		t.Error("the files differ when they are read back")
	}
	if n := len(store.Objects()); n > 20 {
		t.Errorf("%d objects for %d files", n, len(got))
	}
}

func BenchmarkHundredThousandFiles(b *testing.B) {
	bucket, store, id := fill(b, 100_000)
	b.Run("Load", func(b *testing.B) {
		for b.Loop() {
			mt.Load(b, store)
		}
	})
	b.Run("Edit", func(b *testing.B) {
		for b.Loop() {
			mt.Edit(b, bucket, func(m *manifest.Manifest) { m.Run(id).Put(segmentEntry(100_000)) })
		}
	})
	b.Run("Lineage", func(b *testing.B) {
		for m := bucket.Cached(); b.Loop(); {
			m.Lineage(m.Run(id))
		}
	})
}
