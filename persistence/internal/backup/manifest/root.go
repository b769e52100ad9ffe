package manifest

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/yoredb/yore/internal/codec/format"
)

// Version is the format of the backups that this package writes. The root has it for all objects.
const Version = 1

// storedRoot is the root's JSON. It is one sealed line.
type storedRoot struct {
	Format int `json:"format"`
	Manifest
	Edits []string    `json:"edits"`
	Runs  []storedRun `json:"runs"`
}

type storedRun struct {
	Run
	Pages []string `json:"pages"`
}

func encodeRoot(m *Manifest) ([]byte, error) {
	root := storedRoot{Format: Version, Manifest: *m, Edits: m.edits, Runs: make([]storedRun, len(m.Runs))}
	for i, r := range m.Runs {
		root.Runs[i].Run = *r
		for _, p := range r.pages {
			root.Runs[i].Pages = append(root.Runs[i].Pages, p.name)
		}
	}
	object, err := json.Marshal(root)
	return seal(object), err
}

// decodeRoot returns a Manifest whose pages have only their names. Its error is a *format.Newer, or says what is damaged.
func decodeRoot(data []byte) (*Manifest, error) {
	if _, ok := format.OpenLine(data); !ok {
		return nil, errChecksum
	}
	if err := format.CheckVersion(data, Version); err != nil {
		return nil, err
	}
	var root storedRoot
	if err := json.Unmarshal(data, &root); err != nil || root.Format != Version {
		return nil, errors.New("it is not the manifest of a backup")
	}
	m := &root.Manifest
	m.edits = root.Edits
	for _, stored := range root.Runs {
		r := &stored.Run
		for _, name := range stored.Pages {
			if _, ok := generationOf(name, pagePrefix); !ok {
				return nil, fmt.Errorf("%q is not the name of a page", name)
			}
			r.pages = append(r.pages, &page{name: name})
		}
		m.Runs = append(m.Runs, r)
	}
	return m, m.check()
}

var errChecksum = errors.New("it fails its checksum")

// seal turns a JSON object into a line that ends with its checksum.
func seal(object []byte) []byte { return format.SealLine(object[:max(len(object)-1, 0)], 0) }
