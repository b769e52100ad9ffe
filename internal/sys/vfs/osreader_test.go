package vfs

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"testing"
)

// A readerRig is a real folder whose readers share four descriptors.
type readerRig struct {
	*osDir
	t *testing.T
}

func newReaderRig(t *testing.T, path string) readerRig {
	dir, err := OS{}.Open(path, false)
	r := readerRig{t: t}
	r.check(err)
	r.osDir = dir.(*osDir)
	r.descriptors = &descriptorCache{limit: 4}
	t.Cleanup(func() { r.check(dir.Close()) })
	return r
}

func (r readerRig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// put gives a name to a new file.
func (r readerRig) put(name, text string) {
	r.check(os.WriteFile(r.join("new"), []byte(text), 0o600))
	r.check(r.Rename("new", name))
}

// openMany returns readers of n files, each of which holds its own number.
func (r readerRig) openMany(n int) (files []File) {
	for i := range n {
		r.put(strconv.Itoa(i), strconv.Itoa(i))
		f, err := r.Open(strconv.Itoa(i), false)
		r.check(err)
		files = append(files, f)
	}
	return files
}

func (r readerRig) readAll(files []File) {
	for i, f := range files {
		got := make([]byte, len(strconv.Itoa(i)))
		if _, err := f.ReadAt(got, 0); err != nil || string(got) != strconv.Itoa(i) {
			r.t.Errorf("file %d reads as %q: %v", i, got, err)
		}
	}
}

func countOpen(files []File) (n int) {
	for _, f := range files {
		if f.(*osReader).file != nil {
			n++
		}
	}
	return n
}

func TestReadersKeepTheirFileWithFewDescriptors(t *testing.T) {
	for _, links := range []bool{true, false} {
		if !links && runtime.GOOS == "windows" {
			continue // it does not replace a file that is open
		}
		r := newReaderRig(t, t.TempDir())
		if !links {
			r.link = func(string, string) error { return errors.ErrUnsupported }
		}
		files := r.openMany(30)
		var readers sync.WaitGroup
		for i := 0; i < 8 && runtime.GOOS != "windows"; i++ {
			readers.Go(func() {
				for range 20 {
					r.readAll(files)
				}
			})
		}
		for i := 0; i < 30; i += 3 {
			r.put(strconv.Itoa(i), "replaced")
			r.check(r.Remove(strconv.Itoa(i + 1)))
		}
		readers.Wait()
		r.readAll(files)
		if n := countOpen(files); links && n != 4 {
			t.Errorf("%d descriptors are open, want 4", n)
		}
		if listed, err := r.List(); err != nil || len(listed) != 21 { // with the lock
			t.Errorf("the folder lists %v: %v", listed, err)
		}

		for _, f := range files {
			r.check(f.Close())
		}
		if _, err := files[0].ReadAt(make([]byte, 1), 0); !errors.Is(err, os.ErrClosed) {
			t.Errorf("a read after Close gave %v", err)
		}
		if left, _ := os.ReadDir(r.path); len(left) != 21 || countOpen(files)+r.descriptors.holders.Len()+len(r.readers.readers) != 0 {
			t.Errorf("closing left descriptors or links behind: %v", left)
		}
	}
}

func TestOpenRemovesTheLinksOfAKilledProcess(t *testing.T) {
	path := t.TempDir()
	link := filepath.Join(path, "unlinked-7.tmp")
	readerRig{t: t}.check(os.WriteFile(link, []byte("a forgotten value"), 0o600))
	newReaderRig(t, path)
	if _, err := os.Stat(link); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the link is still there: %v", err)
	}
}
