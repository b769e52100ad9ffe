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

// SetAside moves a whole file to the set-aside folder, and returns its new name.
func (d *Dir) SetAside(f *File) (string, error) {
	f.Close()
	name, err := d.asideNameFor(f.Name)
	if err == nil {
		err = d.fs.Rename(f.Name, name)
	}
	if err != nil {
		return "", err
	}
	return name, errors.Join(d.fs.Sync(asideName), ignoreMissing(d.fs.Remove(f.IndexName())), d.Sync())
}

// CopyAside copies a file, from an offset on, to the set-aside folder, and returns the copy.
func (d *Dir) CopyAside(f *File, from int64) (*File, error) {
	in, err := f.contents()
	if err != nil {
		return nil, err
	}
	name, err := d.asideNameFor(fmt.Sprintf("%s.from-%d", f.Name, from))
	if err != nil {
		return nil, err
	}
	aside := &File{dir: d, Name: name}
	aside.size.Store(f.Size() - from)
	err = d.replace(name, func(out vfs.File) error {
		if _, err := io.Copy(io.NewOffsetWriter(out, 0), io.NewSectionReader(in, from, aside.Size())); err != nil {
			return err
		}
		return out.Sync()
	})
	if err != nil {
		return nil, err
	}
	return aside, d.fs.Sync(asideName)
}
