//go:build !linux

package rig

import "errors"

// CachedBytes fails: only Linux tells how much of a file is in the page cache.
func CachedBytes(string) (int64, error) { return 0, errors.ErrUnsupported }
