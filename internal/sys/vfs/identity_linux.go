package vfs

import (
	"io/fs"
	"time"

	"golang.org/x/sys/unix"
)

func identify(path string) (Identity, error) {
	const wanted = unix.STATX_INO | unix.STATX_BTIME | unix.STATX_CTIME
	var stx unix.Statx_t
	if err := unix.Statx(unix.AT_FDCWD, path, 0, wanted, &stx); err == nil && stx.Mask&wanted == wanted {
		return Identity{Number: stx.Ino, Born: nanoseconds(stx.Btime), Changed: nanoseconds(stx.Ctime)}, nil
	}
	// The file system keeps no time of birth, or the kernel or a sandbox refuses statx.
	var st unix.Stat_t
	if err := unix.Stat(path, &st); err != nil {
		return Identity{}, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	return Identity{Number: st.Ino, Changed: st.Ctim.Nano()}, nil
}

func nanoseconds(t unix.StatxTimestamp) int64 { return t.Sec*int64(time.Second) + int64(t.Nsec) }
