package manifest

import (
	"io/fs"
	"testing"
)

// Anyone who can write to the bucket chooses these names, so none that is accepted may lead out of it.
func FuzzObjectName(f *testing.F) {
	const id = "0123456789abcdef01234567"
	f.Add(dataName(1, Stamp{Shard: 2, Time: 3}, id))
	f.Add(PieceName(id, 7))
	f.Add(pagePrefix + "00000001-" + id)
	f.Fuzz(func(t *testing.T, name string) {
		_, _, isData := parseDataName(name)
		_, isPage := generationOf(name, pagePrefix)
		run, number, isPiece := parsePieceName(name)
		if (isData || isPage || isPiece) && !fs.ValidPath(name) || isPiece && PieceName(run, number) != name {
			t.Errorf("accepted %q", name)
		}
	})
}
