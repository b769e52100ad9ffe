package mem

import "unsafe"

// PrefetchSize is the most bytes that one Prefetch is sure to cover.
const PrefetchSize = 128

// Prefetch asks the processor to start loading s, which is not empty, into its cache. Unlike a read,
// it does not hold up the instructions that follow. Of a longer s it covers the ends and the middle.
func Prefetch[T byte | ~uint64](s []T) {
	prefetch(unsafe.Pointer(&s[0]), unsafe.Pointer(&s[len(s)/2]), unsafe.Pointer(&s[len(s)-1]))
}

// PrefetchValue is Prefetch for one value.
func PrefetchValue[T any](p *T) {
	Prefetch(unsafe.Slice((*byte)(unsafe.Pointer(p)), unsafe.Sizeof(*p)))
}
