//go:build !linux

package vfs

import "os"

// dropPages does nothing: only Linux counts the page cache towards a container's memory.
func dropPages(*os.File, int64) {}
