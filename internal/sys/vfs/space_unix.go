//go:build unix

package vfs

import "golang.org/x/sys/unix"

func space(path string) (free, total int64, err error) {
	var st unix.Statfs_t
	if err := unix.Statfs(path, &st); err != nil {
		return 0, 0, err
	}
	return product(st.Bavail, st.Bsize), product(st.Blocks, st.Bsize), nil
}

// product multiplies fields whose types differ from system to system.
func product[N, S int32 | uint32 | int64 | uint64](blocks N, size S) int64 {
	return int64(blocks) * int64(size)
}
