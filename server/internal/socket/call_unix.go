//go:build unix && (!linux || !(amd64 || arm64) || race)

package socket

import "syscall"

func receive(fd uintptr, b []byte) (int, error) { return syscall.Read(int(fd), b) }
func send(fd uintptr, b []byte) (int, error)    { return syscall.Write(int(fd), b) }

func peek(fd uintptr, b []byte) (int, error) {
	n, _, err := syscall.Recvfrom(int(fd), b, syscall.MSG_PEEK)
	return n, err
}
