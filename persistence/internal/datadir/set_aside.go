package datadir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strconv"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// asideNameFor returns an unused name in the set-aside folder.
func (d *Dir) asideNameFor(name string) (string, error) {
	for n := 1; ; n++ {
		candidate := asideName + "/" + name
		if n > 1 {
			candidate += "." + strconv.Itoa(n)
		}
		f, err := d.fs.Open(candidate, false)
		if errors.Is(err, fs.ErrNotExist) {
			return candidate, nil
		}
		if err == nil {
			err = f.Close()
		}
		if err != nil {
			return "", err
		}
	}
}

func (d *Dir) moveAside(name string) (string, error) {
	aside, err := d.asideNameFor(name)
	if err != nil {
		return "", err
	}
	return aside, d.fs.Rename(name, aside)
}

// SetAside moves a whole file to the set-aside folder, and returns its new name.
func (d *Dir) SetAside(f *File) (string, error) {
	f.Close()
	if f.IsCompressed {
		// A crash may have left the plain file too, which would otherwise come back into use.
		if _, err := d.moveAside(f.plainName()); ignoreMissing(err) != nil {
			return "", err
		}
	}
	name, err := d.moveAside(f.Name)
	if err != nil {
		return "", err
	}
	return name, errors.Join(d.fs.Sync(asideName), ignoreMissing(d.fs.Remove(f.IndexName())), d.Sync())
}

// CopyAside copies a file, from an offset on, to the set-aside folder, and returns the copy.
// A whole file is copied as it is stored, so that damaged blocks are kept too.
func (d *Dir) CopyAside(f *File, from int64) (*File, error) {
	aside := &File{dir: d, IsCompressed: f.IsCompressed && from == 0}
	name, open, size := f.plainName(), f.contents, f.Size()-from
	if aside.IsCompressed {
		name, open, size = f.Name, f.storedBytes, f.StoredSize()
	}
	in, err := open()
	if err != nil {
		return nil, err
	}
	if aside.Name, err = d.asideNameFor(fmt.Sprintf("%s.from-%d", name, from)); err != nil {
		return nil, err
	}
	aside.setStoredSize(size)
	err = d.replace(aside.Name, func(out vfs.File) error {
		if _, err := io.Copy(io.NewOffsetWriter(out, 0), io.NewSectionReader(in, from, size)); err != nil {
			return err
		}
		return out.Sync()
	})
	if err != nil {
		return nil, err
	}
	return aside, d.fs.Sync(asideName)
}
