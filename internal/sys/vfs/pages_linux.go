package vfs

import (
	"os"

	"golang.org/x/sys/unix"
)

// dropPages advises the kernel to drop the first size bytes of a file from the page cache, or with
// 0 all of it. Nothing depends on the advice being taken.
func dropPages(f *os.File, size int64) {
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.Fadvise(int(fd), 0, size, unix.FADV_DONTNEED) })
	}
}
