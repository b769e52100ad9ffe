//go:build !race

package socket

func poison([][][]byte) {}
