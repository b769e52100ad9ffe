package socket

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// arrivals is an epoll, which lists sockets in the order in which input reached them. It is edge-triggered,
// because a level-triggered one keeps a socket that it has reported in the list, ahead of newer arrivals.
// Nothing ever sleeps on it, and a socket leaves it by being closed.
type arrivals struct {
	fd     int
	events [256]unix.EpollEvent
	ids    [256]int32
}

func newArrivals() (*arrivals, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	return &arrivals{fd: fd}, nil
}

func (a *arrivals) add(fd uintptr, id int32) error {
	return unix.EpollCtl(a.fd, unix.EPOLL_CTL_ADD, int(fd), &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: id})
}

// next takes the oldest ids from the list, which are valid until its next call, and reports whether
// there may be more. It never sleeps, so it need not tell the scheduler of its call.
func (a *arrivals) next() (ids []int32, more bool) {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(a.fd), uintptr(unsafe.Pointer(&a.events)), uintptr(len(a.events)), 0, 0, 0)
	if errno != 0 {
		return nil, false
	}
	for i := range n {
		a.ids[i] = a.events[i].Fd
	}
	return a.ids[:n], int(n) == len(a.ids)
}

func (a *arrivals) close() { _ = unix.Close(a.fd) }
