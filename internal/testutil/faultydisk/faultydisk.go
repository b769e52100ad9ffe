// Package faultydisk lets a test fill or hang the disk of another process. Only binaries that tests
// build contain it.
//
// The process reads its fault before each operation, from a file beside its working directory.
package faultydisk

import (
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/vfs"
)

// A Fault is what is wrong with a disk.
type Fault string

// The faults.
const (
	None      Fault = ""
	Full      Fault = "full"       // no file can grow
	HungSyncs Fault = "hung syncs" // syncs wait until the fault ends
	Hung      Fault = "hung"       // so does everything else
)

// Set gives a fault to the process that runs in a folder, or that will.
func Set(workingDir string, f Fault) error {
	path := faultPath(workingDir)
	if err := os.WriteFile(path+".new", []byte(f), 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

func faultPath(workingDir string) string { return workingDir + ".fault" }

// Machine returns this computer, with a disk that obeys Set.
func Machine() *machine.Machine {
	workingDir, err := os.Getwd()
	if err != nil {
		panic(err)
	}
	m := machine.Real()
	m.FS = disk{m.FS, faultPath(workingDir)}
	return m
}

type disk struct {
	fs   vfs.FS
	path string // of the file that names the fault
}

// await returns the disk's fault, once that no longer holds up an operation.
func (d disk) await(isSync bool) Fault {
	for ; ; time.Sleep(10 * time.Millisecond) {
		text, _ := os.ReadFile(d.path) // no file is no fault
		if f := Fault(text); f != Hung && (f != HungSyncs || !isSync) {
			return f
		}
	}
}

func (d disk) Open(path string, create bool) (vfs.Dir, error) {
	opened, err := d.fs.Open(path, create)
	if err != nil {
		return nil, err
	}
	return dir{opened, d}, nil
}

type dir struct {
	vfs.Dir
	disk disk
}

func (d dir) List() ([]vfs.Info, error) {
	d.disk.await(false)
	return d.Dir.List()
}

func (d dir) Create(name string) (vfs.File, error) {
	d.disk.await(false)
	f, err := d.Dir.Create(name)
	return file{f, name, d.disk}, err
}

func (d dir) Open(name string, write bool) (vfs.File, error) {
	d.disk.await(false)
	f, err := d.Dir.Open(name, write)
	if err != nil {
		return nil, err
	}
	return file{f, name, d.disk}, nil
}

func (d dir) Rename(from, to string) error {
	d.disk.await(false)
	return d.Dir.Rename(from, to)
}

func (d dir) Remove(name string) error {
	d.disk.await(false)
	return d.Dir.Remove(name)
}

func (d dir) Sync(sub string) error {
	d.disk.await(true)
	return d.Dir.Sync(sub)
}

func (d dir) Space() (free, total int64, err error) {
	if free, total, err = d.Dir.Space(); d.disk.await(false) == Full {
		free = 0
	}
	return free, total, err
}

type file struct {
	vfs.File
	name string
	disk disk
}

func (f file) ReadAt(p []byte, offset int64) (int, error) {
	f.disk.await(false)
	return f.File.ReadAt(p, offset)
}

func (f file) WriteAt(p []byte, offset int64) (int, error) {
	if f.disk.await(false) == Full && len(p) > 0 {
		if n, _ := f.File.ReadAt(make([]byte, 1), offset+int64(len(p))-1); n == 0 {
			return 0, &fs.PathError{Op: "write", Path: f.name, Err: syscall.ENOSPC}
		}
	}
	return f.File.WriteAt(p, offset)
}

func (f file) Truncate(size int64) error {
	f.disk.await(false)
	return f.File.Truncate(size)
}

func (f file) Sync() error {
	f.disk.await(true)
	return f.File.Sync()
}
