package vfs

import (
	"io/fs"

	"golang.org/x/sys/unix"
)

func identify(path string) (Identity, error) {
	var st unix.Stat_t
	if err := unix.Stat(path, &st); err != nil {
		return Identity{}, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	return Identity{Number: st.Ino, Born: st.Btim.Nano(), Changed: st.Ctim.Nano()}, nil
}
