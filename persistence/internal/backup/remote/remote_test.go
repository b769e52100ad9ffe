package remote

import (
	"bytes"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

func TestRangesOfAFileInManyPartsReadBack(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	bucket := manifest.NewBucket(objstore.NewMem())
	if _, err := bucket.Open(t.Context()); err != nil {
		t.Fatal(err)
	}
	p := New(Config{Bucket: bucket, Catalog: new(datadir.Catalog), Closing: func() bool { return false }})
	var whole []byte
	file := new(manifest.File)
	for range 100 {
		data := make([]byte, 1+rng.IntN([]int{10, 1000, 200_000}[rng.IntN(3)]))
		for i := range data {
			data[i] = byte(rng.Uint32())
		}
		part, err := bucket.PutPart(t.Context(), manifest.Stamp{}, data)
		if err != nil {
			t.Fatal(err)
		}
		whole, file.Parts = append(whole, data...), append(file.Parts, part)
	}
	r := p.begin(t.Context()).fetcher().Describe(manifest.Entry{File: file}).Source.Data()
	for range 300 {
		offset, got := rng.IntN(len(whole)+1), make([]byte, rng.IntN([]int{100, 100_000, 2 << 20}[rng.IntN(3)]))
		want := whole[offset:min(offset+len(got), len(whole))]
		n, err := r.ReadAt(got, int64(offset))
		if !bytes.Equal(got[:n], want) || n == len(got) && err != nil || n < len(got) && !errors.Is(err, io.EOF) {
			t.Fatalf("%d bytes at %d: got %d, %v; want %d", len(got), offset, n, err, len(want))
		}
		if used := p.CachedBytes(); used > minCacheBytes {
			t.Fatalf("the cache has %d bytes", used)
		}
	}
}

func TestDropWaitsOnlyForReadsOfAnOlderManifest(t *testing.T) {
	bucket := manifest.NewBucket(objstore.NewMem())
	p := New(Config{Bucket: bucket})
	old := p.begin(t.Context())
	old.cache.put(blockID{}, []byte("erased"))
	if _, err := bucket.Open(t.Context()); err != nil {
		t.Fatal(err)
	}
	if p.Drop() || p.CachedBytes() != 0 {
		t.Errorf("an old read is running; Drop must say so, and leave none of the %d bytes", p.CachedBytes())
	}
	p.begin(t.Context())
	if p.end(old); !p.Drop() {
		t.Error("Drop waits for a read that began after it")
	}
}

// longSpan has a segment at every time from 1, and a snapshot at every hundredth.
func longSpan(segments int64) manifest.Span {
	s := manifest.Span{From: 1, To: segments + 1}
	for at := int64(1); at <= segments; at++ {
		f := &manifest.File{Name: datadir.SegmentName(at), Last: at + 1}
		f.Time = at
		if s.Segments = append(s.Segments, manifest.Entry{File: f}); at%100 == 1 {
			s.Snapshots = append(s.Snapshots, manifest.Entry{File: f})
		}
	}
	return s
}

func TestAJoinHasOnlyTheFilesThatAReadNeeds(t *testing.T) {
	dir := datadir.NewRemoteDir("mem://backup", nil, nil)
	horizon := []*datadir.File{dir.Gap(200_000, io.EOF)}
	j := join{dir: dir, local: &datadir.FileSet{Snapshots: horizon, Segments: horizon}, spans: []manifest.Span{longSpan(100_000)}}
	for _, c := range []struct {
		from, to, horizon int64
		segments          int // with the folder's one, and any gap
	}{
		{0, 0, 1, 2},
		{50_050, 50_050, 50_001, 102},
		{50_001, 50_002, 49_901, 202},
		{99_950, math.MaxInt64, 99_901, 102},
		{200_000, 200_000, 200_000, 1},
	} {
		set, err := j.files(c.from, c.to)
		if err != nil {
			t.Fatal(err)
		}
		if set.Horizon() != c.horizon || len(set.Segments) != c.segments {
			t.Errorf("%+v: %d segments from %d", c, len(set.Segments), set.Horizon())
		}
	}
	_, err := j.files(150_000, 150_000)
	if gap, ok := errors.AsType[*history.GapError](err); !ok || *gap != (history.GapError{From: 100_001, To: 200_000}) {
		t.Errorf("a time between the backup's end and the folder's horizon: %v", err)
	}
}
