//go:build !linux || !(amd64 || arm64)

package vfs

import "os"

func syncInKernel(f *os.File) error { return f.Sync() }
