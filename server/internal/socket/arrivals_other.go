//go:build !linux

package socket

import "errors"

// arrivals exists only on Linux.
type arrivals struct{}

func newArrivals() (*arrivals, error) { return nil, nil }

func (*arrivals) add(uintptr, int32) error { return errors.ErrUnsupported }

func (*arrivals) next() (ids []int32, more bool) { return nil, false }

func (*arrivals) close() {}
