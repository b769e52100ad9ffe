//go:build (amd64 || arm64) && !race

package socket

import (
	"syscall"
	"unsafe"
)

// A call on a non-blocking socket never sleeps, so with a small buffer it need not tell the
// scheduler, which would hand the core to another thread whenever a call is slow.
const maxQuickCall = 256 << 10

func receive(fd uintptr, b []byte) (int, error) { return transfer(syscall.SYS_RECVFROM, fd, b, 0) }

func peek(fd uintptr, b []byte) (int, error) {
	return transfer(syscall.SYS_RECVFROM, fd, b, syscall.MSG_PEEK)
}

func send(fd uintptr, b []byte) (int, error) {
	if len(b) > maxQuickCall {
		return syscall.Write(int(fd), b)
	}
	return transfer(syscall.SYS_SENDTO, fd, b, syscall.MSG_NOSIGNAL)
}

func transfer(call, fd uintptr, b []byte, flags uintptr) (int, error) {
	n, _, errno := syscall.RawSyscall6(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(min(len(b), maxQuickCall)), flags, 0, 0)
	if errno != 0 {
		return -1, errno
	}
	return int(n), nil
}
