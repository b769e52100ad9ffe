//go:build unix

package sched

import (
	"os"
	"sync"
	"syscall"
)

// A bell is a pipe to oneself. Waiting for it, having just rung it, parks the goroutine
// until the scheduler has polled the network, and no longer.
type bell struct {
	mu      sync.Mutex
	in, out *os.File
	raw     syscall.RawConn
	rung    bool
	buf     [1]byte
}

// theBell is nil if there is no pipe to be had. It stays open for the life of the process.
var theBell = sync.OnceValue(func() *bell {
	in, out, err := os.Pipe()
	if err != nil {
		return nil
	}
	raw, err := in.SyscallConn()
	if err != nil {
		return nil
	}
	return &bell{in: in, out: out, raw: raw}
})

// pollNetwork does nothing while another goroutine is at it, which serves as well.
func pollNetwork() {
	b := theBell()
	if b == nil || !b.mu.TryLock() {
		return
	}
	defer b.mu.Unlock()
	b.rung = false
	_ = b.raw.Read(b.ready) // yielding is best effort
}

// ready is called before the wait, and again after it.
func (b *bell) ready(fd uintptr) bool {
	if b.rung {
		_, _ = syscall.Read(int(fd), b.buf[:])
		return true
	}
	b.rung = true
	_, err := b.out.Write(b.buf[:])
	return err != nil
}
