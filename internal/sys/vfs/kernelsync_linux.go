//go:build amd64 || arm64

package vfs

import (
	"cmp"
	"io/fs"
	"os"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An aioRequest is Linux's struct iocb, on a little-endian machine.
type aioRequest struct {
	_       [16]byte
	command uint16
	_       uint16
	file    uint32
	_       [32]byte
	flags   uint32
	signal  uint32 // an eventfd, with aioSignal
}

// An aioResult is Linux's struct io_event.
type aioResult struct {
	_     [16]byte
	value int64 // 0, or an errno negated
	_     int64
}

const (
	aioFsync  = 2 // IOCB_CMD_FSYNC
	aioSignal = 1 // IOCB_FLAG_RESFD
)

// A kernelSyncer has one of the kernel's threads run fsync, through Linux's asynchronous I/O. The
// caller waits for an eventfd, as it would for a socket. None of the calls sleeps, so they need not
// tell the scheduler.
type kernelSyncer struct {
	mu       sync.Mutex // held for the whole of a sync
	context  uintptr
	signalFD uint32
	signal   syscall.RawConn
	request  aioRequest // here, because the kernel is given its address and a stack can move
}

// sharedSyncer returns nil if the system has no asynchronous I/O to give. It stays open for the life of the process.
var sharedSyncer = sync.OnceValue(func() *kernelSyncer {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil
	}
	signal := os.NewFile(uintptr(fd), "eventfd")
	s := &kernelSyncer{signalFD: uint32(fd)}
	if s.signal, err = signal.SyscallConn(); err == nil {
		if _, _, errno := unix.Syscall(unix.SYS_IO_SETUP, 1, uintptr(unsafe.Pointer(&s.context)), 0); errno == 0 {
			return s
		}
	}
	_ = signal.Close() // it was never used
	return nil
})

// syncInKernel is f.Sync. It makes the ordinary call if the kernel refuses the request, or is busy with another.
func syncInKernel(f *os.File) error {
	s := sharedSyncer()
	if s == nil || !s.mu.TryLock() {
		return f.Sync()
	}
	defer s.mu.Unlock()
	if !s.submit(f) {
		return f.Sync()
	}
	if err := s.wait(); err != nil {
		return &fs.PathError{Op: "sync", Path: f.Name(), Err: err}
	}
	return nil
}

// submit reports whether the sync has begun.
func (s *kernelSyncer) submit(f *os.File) (begun bool) {
	raw, err := f.SyscallConn()
	if err != nil {
		return false
	}
	err = raw.Control(func(fd uintptr) {
		s.request = aioRequest{command: aioFsync, file: uint32(fd), flags: aioSignal, signal: s.signalFD}
		requests := [1]*aioRequest{&s.request}
		_, _, errno := unix.RawSyscall(unix.SYS_IO_SUBMIT, s.context, 1, uintptr(unsafe.Pointer(&requests)))
		begun = errno == 0
	})
	return begun && err == nil
}

// wait returns the outcome of the sync that has begun. The eventfd is never read: Go's poller is
// edge-triggered, so it reports each addition to the count. io_getevents gives EINTR only if it found no
// result, so that addition is then still to come.
func (s *kernelSyncer) wait() error {
	var result aioResult
	var errno syscall.Errno
	err := s.signal.Read(func(uintptr) bool {
		var n uintptr
		var noWait unix.Timespec
		n, _, errno = unix.RawSyscall6(unix.SYS_IO_GETEVENTS, s.context, 0, 1, uintptr(unsafe.Pointer(&result)), uintptr(unsafe.Pointer(&noWait)), 0)
		return errno != unix.EINTR && n != 0
	})
	switch {
	case err != nil || errno != 0:
		// The result may yet come, and must not be taken for that of a later sync.
		s.context = 0
		return cmp.Or(err, error(errno))
	case result.value < 0:
		return syscall.Errno(-result.value)
	}
	return nil
}
