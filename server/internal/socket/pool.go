package socket

import (
	"math/bits"
	"sync"
)

// Buffers are pooled in sizes that double from minBuffer to maxPooled.
const (
	minBuffer   = 32 << 10
	poolClasses = 8
	maxPooled   = minBuffer << (poolClasses - 1)
)

// A buffer boxes a slice so that pooling it allocates nothing.
type buffer struct{ b []byte }

// pools[i] holds buffers with a capacity of at least minBuffer<<i.
var pools [poolClasses]sync.Pool

// getBuffer returns a buffer whose length is at least size. Its contents are arbitrary.
func getBuffer(size int) *buffer {
	if size > maxPooled {
		return &buffer{make([]byte, size)}
	}
	class := bits.Len(uint((size - 1) / minBuffer))
	if buf, ok := pools[class].Get().(*buffer); ok {
		return buf
	}
	return &buffer{make([]byte, minBuffer<<class)}
}

// putBuffer recycles a buffer from getBuffer. Nothing may refer to its bytes any more.
func putBuffer(buf *buffer) {
	if len(buf.b) <= maxPooled {
		pools[bits.Len(uint((len(buf.b)-1)/minBuffer))].Put(buf)
	}
}

// replyPool holds the storage of Writers, which grows by append and so has no fixed sizes.
var replyPool = sync.Pool{New: func() any { return new(buffer) }}

// firstReadPool holds small buffers for reads that cannot wait without one.
var firstReadPool = sync.Pool{New: func() any { return &buffer{make([]byte, 4<<10)} }}
