//go:build amd64 || arm64

package vfs

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
)

func createForSync(t *testing.T) *os.File {
	f, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func TestKernelReportsEverySync(t *testing.T) {
	s := sharedSyncer()
	if s == nil {
		t.Skip("the system has no asynchronous I/O")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	f := createForSync(t)
	for i := range 20 {
		if _, err := f.WriteString("commit"); err != nil {
			t.Fatal(err)
		}
		if begun := s.submit(f); !begun && i == 0 {
			t.Skip("the system's asynchronous I/O cannot sync")
		} else if !begun {
			t.Fatalf("sync %d was refused", i)
		}
		if err := s.wait(); err != nil {
			t.Fatalf("sync %d: %v", i, err)
		}
	}
}

func TestSyncsWithoutThreadMayOverlap(t *testing.T) {
	var all sync.WaitGroup
	for range 4 {
		w := &osWriter{File: createForSync(t)}
		all.Go(func() {
			for i := range int64(5) {
				_, err := w.WriteAt([]byte{1}, i)
				if err := errors.Join(err, SyncWithoutThread(w)); err != nil || !w.synced.Load() {
					t.Errorf("the file is not synced: %v", err)
				}
			}
		})
	}
	all.Wait()
}

func TestSyncWithoutThreadFailsAsSyncDoes(t *testing.T) {
	in, out, err := os.Pipe()
	if err := errors.Join(err, in.Close()); err != nil {
		t.Fatal(err)
	}
	w := &osWriter{File: out}
	if err := SyncWithoutThread(w); !errors.Is(err, syscall.EINVAL) {
		t.Errorf("the sync of a pipe gave %v", err)
	}
	if err := errors.Join(out.Close(), SyncWithoutThread(w)); !errors.Is(err, os.ErrClosed) {
		t.Errorf("the sync of a closed file gave %v", err)
	}
}
