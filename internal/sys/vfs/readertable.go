package vfs

import (
	"slices"
	"sync"
)

// A readerTable finds the readers of each name in a folder, and locks names, so that no reader
// opens one between the detaching of its readers and its removal. One lock for all names would have
// the log wait while a large file is being removed.
type readerTable struct {
	mu       sync.Mutex
	unlocked sync.Cond
	locked   map[string]bool
	readers  map[string][]*osReader
}

func newReaderTable() *readerTable {
	t := &readerTable{locked: make(map[string]bool), readers: make(map[string][]*osReader)}
	t.unlocked.L = &t.mu
	return t
}

// lock takes all the names at once.
func (t *readerTable) lock(names ...string) (unlock func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for slices.ContainsFunc(names, func(name string) bool { return t.locked[name] }) {
		t.unlocked.Wait()
	}
	for _, name := range names {
		t.locked[name] = true
	}
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		for _, name := range names {
			delete(t.locked, name)
		}
		t.unlocked.Broadcast()
	}
}

func (t *readerTable) add(r *osReader) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.readers[r.name] = append(t.readers[r.name], r)
}

func (t *readerTable) remove(r *osReader) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.readers[r.name] = slices.DeleteFunc(t.readers[r.name], func(other *osReader) bool { return other == r })
	if len(t.readers[r.name]) == 0 {
		delete(t.readers, r.name)
	}
}

// change detaches the readers of some names, and then calls apply, which takes the names from their files.
func (t *readerTable) change(apply func() error, names ...string) error {
	defer t.lock(names...)()
	var readers []*osReader
	t.mu.Lock()
	for _, name := range names {
		readers = append(readers, t.readers[name]...)
	}
	t.mu.Unlock()
	for _, r := range readers {
		if err := r.detach(); err != nil {
			return err
		}
		t.remove(r)
	}
	return apply()
}
