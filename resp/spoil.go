//go:build !race

package resp

func spoil([][][]byte) {}
