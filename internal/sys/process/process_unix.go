//go:build unix

package process

import (
	"fmt"
	"math"
	"os"
	"syscall"
	"time"
)

// CPUTime returns the processor time that this process has used.
func CPUTime() (user, system time.Duration, ok bool) {
	var u syscall.Rusage
	err := syscall.Getrusage(syscall.RUSAGE_SELF, &u)
	return time.Duration(u.Utime.Nano()), time.Duration(u.Stime.Nano()), err == nil
}

// ResidentBytes returns the memory that this process occupies, where there is Linux's /proc.
func ResidentBytes() (int64, bool) {
	statm, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return 0, false
	}
	var mapped, resident int64
	_, err = fmt.Sscan(string(statm), &mapped, &resident)
	return resident * int64(os.Getpagesize()), err == nil
}

// FileLimit returns how many files and sockets this process may have open. The Go runtime has
// already raised that to the hard limit.
func FileLimit() int {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
