//go:build unix

package vfs

import "golang.org/x/sys/unix"

func space(path string) (free, total int64, err error) {
	var st unix.Statfs_t
	if err := unix.Statfs(path, &st); err != nil {
		return 0, 0, err
	}
	return bytes(st.Bavail, st.Bsize), bytes(st.Blocks, st.Bsize), nil
}

// bytes multiplies fields whose types differ from system to system.
func bytes[N, S int32 | uint32 | int64 | uint64](blocks N, size S) int64 {
	return int64(blocks) * int64(size)
}
