package manifest

import (
	"bytes"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/objstore"
)

// The targets add the checksums, or no input would get past them.

const (
	someID   = "0123456789abcdef01234567"
	otherID  = "ffffffffffffffffffffffff"
	somePage = "pages/00000001-" + someID
)

func checkObjectNames(t *testing.T, m *Manifest) {
	m.EachObject(func(name string) {
		if err := objstore.CheckName(name); err != nil || !strings.Contains(name, "/") {
			t.Fatalf("it names the object %q", name)
		}
	})
}

func FuzzRoot(f *testing.F) {
	f.Add(`{"format":1,"id":"` + someID + `","serial":1,"forgets":[{"db":1,"key":"aw==","time":5}],"edits":["x"],"runs":[` +
		`{"id":"` + someID + `","kind":"first","tail":3,"closed":true,"pages":["` + somePage + `"]},` +
		`{"id":"` + otherID + `","kind":"branched","parent":"` + someID + `","start":5,"shard":{"cluster":"c","id":1}}]`)
	f.Fuzz(func(t *testing.T, body string) {
		m, err := decodeRoot(format.SealLine([]byte(body), 0))
		if err != nil {
			return
		}
		checkObjectNames(t, m)
		for _, r := range m.Runs {
			if _, err := m.At(r.Shard, r.Start); err == nil {
				t.Fatal("it restores from no files")
			}
		}
		encoded, _ := encodeRoot(m)
		again, err := decodeRoot(encoded)
		if err != nil {
			t.Fatal(err)
		}
		if twice, _ := encodeRoot(again); !bytes.Equal(encoded, twice) {
			t.Fatalf("%s became %s", encoded, twice)
		}
	})
}

func FuzzPage(f *testing.F) {
	parts := `"size":9,"parts":[{"object":"tail/` + someID + `/000000000001","offset":120,"size":9,"crc":1}]}`
	f.Add(`{"page":"`+somePage+`","files":[{"name":"snapshot-0000000000000000005.jsonl",`+parts+
		`,{"name":"log-0000000000000000005.seg","last":7,`+parts+
		`,{"name":"log-0000000000000000008.seg.zst","prev_start":5,"prev_size":9,"last":9,`+parts+
		`,{"name":"move-1-00000000000000aa-0-log-0000000000000000001.seg","imported_at":6,`+parts+`]`, int64(6))
	f.Fuzz(func(t *testing.T, body string, at int64) {
		files, err := decodePage(somePage, format.SealLine([]byte(body), 0))
		first := &Run{ID: someID, Kind: First, Files: files}
		if err != nil || first.checkOrder() != nil {
			return
		}
		m := &Manifest{Runs: []*Run{first, {ID: otherID, Kind: Continued, Parent: someID, Start: at, Files: files[len(files)/2:]}}}
		checkObjectNames(t, m)
		for _, f := range files {
			if strings.ContainsAny(f.Name, `/\:`) {
				t.Fatalf("it names the file %q", f.Name)
			}
		}
		if p, err := m.At(Shard{}, at); err == nil {
			if s := p.Span.Until(p.Time).Since(p.Time); s.From > p.Time {
				t.Fatalf("time %d is restored from %d", p.Time, s.From)
			}
		}
	})
}

func FuzzPiece(f *testing.F) {
	f.Add((&Piece{Run: someID, Number: 1, Format: 2, Offset: 48, Last: 9, Size: 20}).header())
	f.Add((&Piece{Run: someID, Number: 1, Closing: true}).header())
	f.Fuzz(func(t *testing.T, b []byte) {
		if b = bytes.Clone(b); len(b) >= PieceHeaderSize {
			le.PutUint32(b[116:], format.Sum(0, b[:116]))
		}
		p, err := decodePiece(PieceName(someID, 1), b)
		if err != nil {
			return
		}
		if again, err := decodePiece(p.Name(), p.header()); err != nil || p != again {
			t.Fatalf("%+v became %+v: %v", p, again, err)
		}
		r := &Run{ID: someID, Tail: 1}
		if r.Fold([]Piece{p}) == nil && len(r.Files) > 0 && r.Files[0].check() != nil {
			t.Fatalf("%+v gives a bad entry", p)
		}
	})
}
