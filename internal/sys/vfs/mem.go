package vfs

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"sync"
	"syscall"
)

// errGone fails every use of a folder or file that was opened before a crash.
var errGone = errors.New("the process that opened this has ended")

// Mem is a file system in memory, for tests. It has one folder, whatever path
// it is opened by.
type Mem struct {
	mu       sync.Mutex
	names    map[string]*node // as programs see them
	synced   map[string]*node // as the disk has them
	capacity int64
	fail     func(op, name string) error
	locked   bool
	life     int // counts crashes
}

// NewMem returns an empty file system of one terabyte.
func NewMem() *Mem {
	return &Mem{names: map[string]*node{}, synced: map[string]*node{}, capacity: 1 << 40}
}

// SetCapacity sets how many bytes all files together may hold.
func (m *Mem) SetCapacity(bytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.capacity = bytes
}

// FailWith has every operation ask fail first. A write that fails is made in part, unless it is
// exactly one sector.
func (m *Mem) FailWith(fail func(op, name string) error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fail = fail
}

// Kill ends the program that has the folder open. All that it wrote remains.
func (m *Mem) Kill() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.life++
	m.locked = false
}

// PowerCut is Kill, and loses what was not synced: all of it, or with rng some
// names and some sectors, in any order.
func (m *Mem) PowerCut(rng *rand.Rand) {
	m.Kill()
	m.mu.Lock()
	defer m.mu.Unlock()
	all := slices.AppendSeq(slices.Collect(maps.Keys(m.names)), maps.Keys(m.synced))
	slices.Sort(all)
	for _, name := range slices.Compact(all) {
		if rng != nil && rng.IntN(2) == 0 {
			m.syncName(name)
		}
		if n := m.synced[name]; n != nil {
			n.lose(rng)
		}
	}
	m.names = maps.Clone(m.synced)
}

func (m *Mem) syncName(name string) {
	if n, ok := m.names[name]; ok {
		m.synced[name] = n
	} else {
		delete(m.synced, name)
	}
}

// Files returns a copy of every file.
func (m *Mem) Files() map[string][]byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	files := make(map[string][]byte, len(m.names))
	for name, n := range m.names {
		files[name] = slices.Clone(n.data)
	}
	return files
}

// SetFile replaces a file, durably, or with nil removes it.
func (m *Mem) SetFile(name string, data []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.names, name)
	if data != nil {
		m.names[name] = &node{number: nodes.Add(1), data: slices.Clone(data), synced: slices.Clone(data)}
	}
	m.syncName(name)
}

func (m *Mem) free() int64 {
	free := m.capacity
	for _, n := range m.names {
		free -= int64(len(n.data))
	}
	return max(free, 0)
}

// Open implements FS.
func (m *Mem) Open(string, bool) (Dir, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.locked {
		return nil, ErrLocked
	}
	m.locked = true
	return &memDir{mem: m, life: m.life}, nil
}

type memDir struct {
	mem    *Mem
	life   int
	closed bool
}

// do runs an operation under the lock, unless it is made to fail.
func (d *memDir) do(op, name string, run func() error) error {
	d.mem.mu.Lock()
	defer d.mem.mu.Unlock()
	err := d.check(op, name)
	if err == nil {
		err = run()
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: name, Err: err}
	}
	return nil
}

func (d *memDir) check(op, name string) error {
	switch {
	case d.life != d.mem.life:
		return errGone
	case d.mem.fail != nil:
		return d.mem.fail(op, name)
	}
	return nil
}

func (d *memDir) List() (files []Info, err error) {
	err = d.do("list", ".", func() error {
		for _, name := range slices.Sorted(maps.Keys(d.mem.names)) {
			if path.Dir(name) == "." {
				files = append(files, Info{Name: name, Size: int64(len(d.mem.names[name].data))})
			}
		}
		return nil
	})
	return files, err
}

func (d *memDir) Create(name string) (f File, err error) {
	err = d.do("create", name, func() error {
		if d.mem.free() == 0 {
			return syscall.ENOSPC
		}
		d.mem.names[name] = &node{number: nodes.Add(1)}
		f = &memFile{dir: d, name: name, node: d.mem.names[name]}
		return nil
	})
	return f, err
}

// with runs an operation on a file that must exist.
func (d *memDir) with(op, name string, run func(*node)) error {
	return d.do(op, name, func() error {
		n, ok := d.mem.names[name]
		if !ok {
			return fs.ErrNotExist
		}
		run(n)
		return nil
	})
}

func (d *memDir) Open(name string, _ bool) (f File, err error) {
	err = d.with("open", name, func(n *node) { f = &memFile{dir: d, name: name, node: n} })
	return f, err
}

func (d *memDir) Rename(from, to string) error {
	return d.with("rename", from, func(n *node) {
		delete(d.mem.names, from)
		d.mem.names[to] = n
	})
}

func (d *memDir) Remove(name string) error {
	return d.with("remove", name, func(*node) { delete(d.mem.names, name) })
}

func (d *memDir) Identify(name string) (id Identity, err error) {
	err = d.with("stat", name, func(n *node) { id.Number = n.number })
	return id, err
}

func (d *memDir) Sync(sub string) error {
	return d.do("syncdir", sub, func() error {
		for _, names := range []map[string]*node{d.mem.names, d.mem.synced} {
			for name := range names {
				if path.Dir(name) == path.Clean(sub) {
					d.mem.syncName(name)
				}
			}
		}
		return nil
	})
}

func (d *memDir) Space() (free, total int64, err error) {
	err = d.do("space", ".", func() error {
		free, total = d.mem.free(), d.mem.capacity
		return nil
	})
	return free, total, err
}

func (d *memDir) Close() error {
	d.mem.mu.Lock()
	defer d.mem.mu.Unlock()
	if d.life == d.mem.life && !d.closed {
		d.mem.locked = false
	}
	d.closed = true
	return nil
}
