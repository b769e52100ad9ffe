package mem

import (
	"sync"

	"golang.org/x/sys/unix"
)

// maxReservations keeps blocks to 4 TB of address space, and far below the kernel's limit on mappings.
const maxReservations = 8192

// A reservation is the address space for one Block. The kernel counts only its writable start
// as memory that the process has asked for.
type reservation struct {
	space    []byte
	writable int
}

var reservations struct {
	sync.Mutex
	unused []*reservation
	made   int
}

// reserve returns nil if there is no more address space.
func reserve() *reservation {
	reservations.Lock()
	defer reservations.Unlock()
	if n := len(reservations.unused); n > 0 {
		r := reservations.unused[n-1]
		reservations.unused = reservations.unused[:n-1]
		return r
	}
	if reservations.made == maxReservations || addressSpaceIsLimited() {
		return nil
	}
	space, err := unix.Mmap(-1, 0, MaxBlockSize, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil
	}
	reservations.made++
	return &reservation{space: space}
}

// addressSpaceIsLimited reports whether reservations could use up what the rest of the process needs.
func addressSpaceIsLimited() bool {
	var limit unix.Rlimit
	return unix.Getrlimit(unix.RLIMIT_AS, &limit) != nil || limit.Cur != unix.RLIM_INFINITY
}

// open returns the first size bytes, ready to be written.
func (r *reservation) open(size int) ([]byte, bool) {
	if size > r.writable {
		if unix.Mprotect(r.space[r.writable:size], unix.PROT_READ|unix.PROT_WRITE) != nil {
			return nil, false
		}
		r.writable = size
	}
	return r.space[:size:size], true
}

// release gives back the memory of the first used bytes, which leaves them zero for the next Block.
func (r *reservation) release(used int) {
	if unix.Madvise(r.space[:used], unix.MADV_DONTNEED) != nil {
		clear(r.space[:used])
	}
	reservations.Lock()
	defer reservations.Unlock()
	reservations.unused = append(reservations.unused, r)
}
