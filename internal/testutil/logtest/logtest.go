// Package logtest lets a test read a log that is still being written.
package logtest

import (
	"bytes"
	"sync"
)

// A Buffer keeps what it is given. It is safe for concurrent use, and the zero value is empty.
type Buffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
