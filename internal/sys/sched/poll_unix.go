//go:build unix

package sched

import (
	"os"
	"sync"
	"syscall"
)

// A selfPipe is a pipe that the process writes to itself. Writing a byte and then waiting
// to read it parks the goroutine until the scheduler has polled the network, and no longer.
type selfPipe struct {
	mu      sync.Mutex
	in, out *os.File
	raw     syscall.RawConn
	written bool
	buf     [1]byte
}

// sharedPipe returns nil if no pipe could be made. It stays open for the life of the process.
var sharedPipe = sync.OnceValue(func() *selfPipe {
	in, out, err := os.Pipe()
	if err != nil {
		return nil
	}
	raw, err := in.SyscallConn()
	if err != nil {
		return nil
	}
	return &selfPipe{in: in, out: out, raw: raw}
})

// pollNetwork does nothing while another goroutine is polling, which has the same effect.
func pollNetwork() {
	p := sharedPipe()
	if p == nil || !p.mu.TryLock() {
		return
	}
	defer p.mu.Unlock()
	p.written = false
	_ = p.raw.Read(p.ready) // yielding is best effort
}

// ready is called before the wait, and again after it.
func (p *selfPipe) ready(fd uintptr) bool {
	if p.written {
		_, _ = syscall.Read(int(fd), p.buf[:])
		return true
	}
	p.written = true
	_, err := p.out.Write(p.buf[:])
	return err != nil
}
