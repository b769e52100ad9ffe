package raftdir

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// ErrNotFound reports a key that was never set. Raft knows it by its text.
var ErrNotFound = errors.New("not found")

// Set implements raft.StableStore. Keys are text.
func (d *Dir) Set(key, value []byte) error {
	return d.SetAll(map[string][]byte{string(key): value})
}

// SetAll sets some keys: all of them or, after a failure or a crash, perhaps none.
func (d *Dir) SetAll(values map[string][]byte) error {
	return d.change(func() error {
		next := d.state
		next.Keys = map[string][]byte{}
		maps.Copy(next.Keys, d.state.Keys)
		for key, value := range values {
			if !utf8.ValidString(key) {
				return fmt.Errorf("the key %q is not UTF-8", key)
			}
			next.Keys[key] = slices.Clone(value)
		}
		return d.commit(next)
	})
}

// Get implements raft.StableStore.
func (d *Dir) Get(key []byte) ([]byte, error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	value, ok := d.state.Keys[string(key)]
	if !ok {
		return nil, ErrNotFound
	}
	return slices.Clone(value), nil
}

// SetUint64 implements raft.StableStore.
func (d *Dir) SetUint64(key []byte, value uint64) error {
	return d.Set(key, strconv.AppendUint(nil, value, 10))
}

// GetUint64 implements raft.StableStore.
func (d *Dir) GetUint64(key []byte) (uint64, error) {
	value, err := d.Get(key)
	if err != nil {
		return 0, err
	}
	return strconv.ParseUint(string(value), 10, 64)
}

// Holds reports whether there is a folder at path in which key is set. It makes
// no folder, and fails with vfs.ErrLocked on one that is open.
func Holds(fsys vfs.FS, path, key string) (bool, error) {
	var st state
	dir, err := fsys.Open(path, false)
	if err == nil {
		defer dir.Close()
		st, err = readState(dir)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	_, ok := st.Keys[key]
	return ok, inFolder(path, err)
}
