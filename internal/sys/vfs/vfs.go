// Package vfs is the seam between Yore and the disk: the real file system, and
// one in memory that can fail any operation and lose what was not synced.
package vfs

import (
	"errors"
	"io"
)

// ErrLocked reports a folder that is open elsewhere.
var ErrLocked = errors.New("the folder is locked")

// An FS opens folders.
type FS interface {
	// Open locks a folder against every other Open. With create, a missing
	// one is made, private to its owner.
	Open(path string, create bool) (Dir, error)
}

// A Dir is a locked folder. Names are relative to it, with forward slashes.
// New names, renames and removals last through a power cut only after Sync.
type Dir interface {
	List() ([]Info, error)
	// Create makes an empty file, and the folder that its name may start with.
	Create(name string) (File, error)
	// Open without write may be called for any number of files, since they share a few descriptors.
	Open(name string, write bool) (File, error)
	// Rename replaces to, and makes the folder that it may start with.
	Rename(from, to string) error
	Remove(name string) error
	// Identify returns what tells a file from its copies.
	Identify(name string) (Identity, error)
	// Sync syncs the folder sub, or with "" this one.
	Sync(sub string) error
	// Space returns the bytes free and in all on the folder's file system.
	Space() (free, total int64, err error)
	io.Closer
}

// Info describes a regular file.
type Info struct {
	Name string `json:"name"`
	Size int64  `json:"size"`
	Err  error  `json:"-"` // why the size is unknown, as for a broken link
}

// An Identity is what the file system knows of a file and a copy of the file does not get. It
// leaves out the device, whose number may change from one mount to the next.
type Identity struct {
	// Number is the inode. A file system may give it to a later file.
	Number uint64 `json:"number"`
	// Born is when the file was made, or 0 if the file system does not say.
	Born int64 `json:"born"`
	// Changed is when its contents, owner or permissions last changed.
	Changed int64 `json:"changed"`
}

// A File is open. Its contents last through a power cut only after Sync.
type File interface {
	io.ReaderAt
	io.WriterAt
	Truncate(size int64) error
	Sync() error
	// DropCache says that the contents will not be read again soon, so the system need not keep them in memory.
	DropCache()
	io.Closer
}
