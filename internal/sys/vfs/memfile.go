package vfs

import (
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"syscall"
)

// sector is the unit that a power cut keeps or loses whole.
const sector = 512

// nodes counts the files of every Mem, so that no two have the same number.
var nodes atomic.Uint64

type node struct {
	number uint64
	data   []byte // as programs see it
	synced []byte // as the disk has it
	clean  int    // data and synced agree up to here
}

func resize(b []byte, size int) []byte {
	if size <= len(b) {
		return b[:size]
	}
	return append(b, make([]byte, size-len(b))...)
}

func (n *node) lose(rng *rand.Rand) {
	if rng != nil {
		low, high := min(len(n.data), len(n.synced)), max(len(n.data), len(n.synced))
		n.synced = resize(n.synced, [...]int{low, high, low + rng.IntN(high-low+1)}[rng.IntN(3)])
		end := min(len(n.data), len(n.synced))
		for at := 0; at < end; at += sector {
			if rng.IntN(4) != 0 {
				copy(n.synced[at:], n.data[at:min(at+sector, end)])
			}
		}
	}
	n.data, n.clean = slices.Clone(n.synced), len(n.synced)
}

type memFile struct {
	dir    *memDir
	name   string
	node   *node
	closed bool
}

func (f *memFile) do(op string, run func() error) error {
	return f.dir.do(op, f.name, func() error {
		if f.closed {
			return fs.ErrClosed
		}
		return run()
	})
}

func (f *memFile) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.do("read", func() error {
		n = copy(p, f.node.data[min(int(off), len(f.node.data)):])
		return nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (f *memFile) WriteAt(p []byte, off int64) (int, error) {
	m, n := f.dir.mem, f.node
	m.mu.Lock()
	defer m.mu.Unlock()
	err := f.dir.check("write", f.name)
	room := max(int64(len(n.data))+m.free()-off, 0)
	switch {
	case f.closed || f.dir.life != m.life:
		return 0, &fs.PathError{Op: "write", Path: f.name, Err: fs.ErrClosed}
	case err != nil && len(p) == sector && off%sector == 0:
		p = nil
	case err != nil:
		p = p[:min(int64(len(p)/2), room)]
	case int64(len(p)) > room:
		p, err = p[:room], syscall.ENOSPC
	}
	if len(p) > 0 {
		n.data = resize(n.data, max(len(n.data), int(off)+len(p)))
		copy(n.data[off:], p)
		n.clean = min(n.clean, int(off))
	}
	if err != nil {
		return len(p), &fs.PathError{Op: "write", Path: f.name, Err: err}
	}
	return len(p), nil
}

func (f *memFile) Truncate(size int64) error {
	return f.do("truncate", func() error {
		f.node.data, f.node.clean = resize(f.node.data, int(size)), min(f.node.clean, int(size))
		return nil
	})
}

func (f *memFile) Sync() error {
	return f.do("sync", func() error {
		n := f.node
		n.synced, n.clean = append(n.synced[:n.clean], n.data[n.clean:]...), len(n.data)
		return nil
	})
}

func (f *memFile) Close() error {
	f.dir.mem.mu.Lock()
	defer f.dir.mem.mu.Unlock()
	f.closed = true
	return nil
}

func (*memFile) DropCache() {}
