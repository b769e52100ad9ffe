package rig

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"unsafe"

	"golang.org/x/sys/unix"
)

// CanDropPages reports whether the files in dir have a place other than the page cache.
func CanDropPages(dir string) bool {
	var st unix.Statfs_t
	return unix.Statfs(dir, &st) == nil && st.Type != unix.TMPFS_MAGIC
}

// CachedBytes returns how much of the files below dir is in the page cache. It reads none of them.
func CachedBytes(dir string) (total int64, err error) {
	err = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			var cached int64
			cached, err = cachedBytesOf(path)
			total += cached
		}
		if errors.Is(err, fs.ErrNotExist) && path != dir {
			return nil // the server has just removed it
		}
		return err
	})
	return total, err
}

func cachedBytesOf(path string) (cached int64, err error) {
	f, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil || info.Size() == 0 {
		return 0, err
	}
	mapped, err := unix.Mmap(int(f.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return 0, err
	}
	pageSize := os.Getpagesize()
	resident := make([]byte, (len(mapped)+pageSize-1)/pageSize)
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&mapped[0])), uintptr(len(mapped)), uintptr(unsafe.Pointer(&resident[0])))
	if errno != 0 {
		err = errno
	}
	for _, page := range resident {
		cached += int64(page&1) * int64(pageSize)
	}
	return cached, errors.Join(err, unix.Munmap(mapped))
}
