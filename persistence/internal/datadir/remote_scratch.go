package datadir

import (
	"strings"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// scratchPrefix starts the name of a backup's file while it is being rewritten in the folder.
const scratchPrefix = "erasing-"

// NewScratch is NewRemoteDir for files that are to be rewritten, as by Erase. The copies, and their
// indexes, are temporary files of d in a storage format. ClearScratch removes them.
func (d *Dir) NewScratch(url string, format int) *RemoteDir {
	scratch := NewRemoteDir(url, d.Filter, d.Logger)
	scratch.dir.fs = scratchDir{d.fs}
	scratch.dir.format.Store(int64(format))
	return scratch
}

// ClearScratch durably removes all such files.
func (d *Dir) ClearScratch() error {
	infos, err := d.fs.List()
	var names []string
	for _, info := range infos {
		if strings.HasPrefix(info.Name, scratchPrefix) && strings.HasSuffix(info.Name, partialSuffix) {
			names = append(names, info.Name)
		}
	}
	if len(names) == 0 {
		return err
	}
	return d.removeDurably(names...)
}

// A scratchDir keeps its files in a data folder, under names that are not part of the history.
type scratchDir struct{ vfs.Dir }

func scratchName(name string) string { return scratchPrefix + name + partialSuffix }

func (s scratchDir) Create(name string) (vfs.File, error) { return s.Dir.Create(scratchName(name)) }

func (s scratchDir) Open(name string, write bool) (vfs.File, error) {
	return s.Dir.Open(scratchName(name), write)
}

func (s scratchDir) Rename(from, to string) error {
	return s.Dir.Rename(scratchName(from), scratchName(to))
}

func (s scratchDir) Remove(name string) error { return s.Dir.Remove(scratchName(name)) }

func (s scratchDir) Sync(string) error { return nil }
