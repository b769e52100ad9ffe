package manifest

import (
	"encoding/json"
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// pageParts is how many parts a page lists before the next page begins. That is about 150 KB.
const pageParts = 1024

// A page lists some of a run's files. It never changes, and is stored twice.
type page struct {
	name  string
	files []*File
}

// objects returns the names of the page's two objects, which have the same bytes.
func (p *page) objects() []string { return []string{p.name, p.name + copySuffix} }

// storedPage is a page's JSON. It is one sealed line.
type storedPage struct {
	Name  string       `json:"page"`
	Files []storedFile `json:"files"`
}

type storedFile struct {
	Name       string `json:"name"`
	Size       int64  `json:"size"`
	Erased     bool   `json:"erased,omitempty"`
	ImportedAt int64  `json:"imported_at,omitempty"`

	// These are for a segment.
	Salt      uint64 `json:"salt,omitempty"`
	PrevStart int64  `json:"prev_start,omitempty"`
	PrevSize  int64  `json:"prev_size,omitempty"`
	Last      int64  `json:"last,omitempty"`
	Sealed    bool   `json:"sealed,omitempty"`

	// These are for a snapshot.
	Explicit   bool   `json:"explicit,omitempty"`
	Logged     bool   `json:"logged,omitempty"`
	Salvaged   bool   `json:"salvaged,omitempty"`
	MaxRemoved uint64 `json:"max_removed,omitempty"`
	MaxLost    uint64 `json:"max_lost,omitempty"`
	Unerased   int64  `json:"unerased,omitempty"`

	Parts Parts `json:"parts"`
	Index Parts `json:"index,omitempty"`
}

func storeFile(f *File) storedFile {
	log, snap := f.SegmentHeader, f.SnapshotHeader
	return storedFile{
		Name: f.Name, Size: f.Size, Erased: f.Erased, ImportedAt: f.ImportedAt,
		Salt: log.Salt, PrevStart: log.PrevStart, PrevSize: log.PrevSize, Last: f.Last, Sealed: f.Sealed,
		Explicit: snap.Explicit, Logged: snap.Logged, Salvaged: snap.Salvaged,
		MaxRemoved: snap.MaxRemoved, MaxLost: snap.MaxLost, Unerased: snap.Unerased,
		Parts: f.Parts, Index: f.Index,
	}
}

func (s *storedFile) file() *File {
	f := &File{Name: s.Name, Size: s.Size, Erased: s.Erased, ImportedAt: s.ImportedAt, Last: s.Last, Sealed: s.Sealed, Parts: s.Parts, Index: s.Index}
	f.NameInfo, _ = datadir.ParseName(s.Name)
	if f.IsSnapshot {
		f.SnapshotHeader = snapshot.Header{
			Time: f.Time, Explicit: s.Explicit, Logged: s.Logged, Salvaged: s.Salvaged,
			MaxRemoved: s.MaxRemoved, MaxLost: s.MaxLost, Unerased: s.Unerased,
		}
	} else {
		f.SegmentHeader = segment.Header{Start: f.Time, Salt: s.Salt, PrevStart: s.PrevStart, PrevSize: s.PrevSize}
	}
	return f
}

func encodePage(p *page) ([]byte, error) {
	stored := storedPage{Name: p.name, Files: make([]storedFile, len(p.files))}
	for i, f := range p.files {
		stored.Files[i] = storeFile(f)
	}
	object, err := json.Marshal(stored)
	return seal(object), err
}

// decodePage returns the files of the page with that name. Its error says what is damaged.
func decodePage(name string, data []byte) ([]*File, error) {
	if _, ok := format.OpenLine(data); !ok {
		return nil, errChecksum
	}
	var stored storedPage
	if err := json.Unmarshal(data, &stored); err != nil || stored.Name != name || len(stored.Files) == 0 {
		return nil, errors.New("it is not that page of the manifest")
	}
	files := make([]*File, len(stored.Files))
	for i := range files {
		files[i] = stored.Files[i].file()
		if err := files[i].check(); err != nil {
			return nil, err
		}
	}
	return files, nil
}

// paginate divides files into pages. It uses each old page whose files are still side by side.
// The new pages have no names yet.
func paginate(files []*File, old []*page) (pages []*page) {
	byFirst := make(map[*File]*page, len(old))
	for _, p := range old {
		byFirst[p.files[0]] = p
	}
	open, parts := (*page)(nil), 0 // the new page that has room, and what it lists
	for len(files) > 0 {
		p := byFirst[files[0]]
		intact := p != nil && len(p.files) <= len(files) && slices.Equal(p.files, files[:len(p.files)])
		// An old page that fits into the open one joins it, or pages would only ever get smaller.
		if intact && (open == nil || parts+countParts(p.files) > pageParts) {
			pages, files, open = append(pages, p), files[len(p.files):], nil
			continue
		}
		if open == nil {
			open, parts = new(page), 0
			pages = append(pages, open)
		}
		open.files, parts = append(open.files, files[0]), parts+countParts(files[:1])
		if files = files[1:]; parts >= pageParts {
			open = nil
		}
	}
	return pages
}

func countParts(files []*File) (n int) {
	for _, f := range files {
		n += len(f.Parts) + len(f.Index)
	}
	return n
}
