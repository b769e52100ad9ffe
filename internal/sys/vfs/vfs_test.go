package vfs

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"syscall"
	"testing"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, fs FS, path string) Dir {
	d, err := fs.Open(path, true)
	must(t, err)
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func create(t *testing.T, d Dir, name, text string) File {
	f, err := d.Create(name)
	must(t, err)
	t.Cleanup(func() { _ = f.Close() })
	must(t, write(f, text, 0), f.Sync())
	return f
}

func write(f File, text string, offset int64) error {
	_, err := f.WriteAt([]byte(text), offset)
	return err
}

func TestLock(t *testing.T) {
	for _, fs := range []FS{OS{}, NewMem()} {
		path := t.TempDir()
		d := open(t, fs, path)
		if _, err := fs.Open(path, false); !errors.Is(err, ErrLocked) {
			t.Fatalf("%T: a second Open gave %v", fs, err)
		}
		must(t, d.Close())
		open(t, fs, path)
		_ = d.Close()
		if _, err := fs.Open(path, false); !errors.Is(err, ErrLocked) {
			t.Fatalf("%T: closing twice freed another's lock: %v", fs, err)
		}
	}
}

func TestOSKeepsFilesPrivate(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a", "b")
	if _, err := (OS{}).Open(path, false); !errors.Is(err, os.ErrNotExist) {
		t.Fatalf("opening a missing folder gave %v", err)
	}
	d := open(t, OS{}, path)
	must(t, create(t, d, "file", "text").Close(), d.Rename("file", "sub/file"), d.Sync("sub"), d.Sync(""))
	for _, name := range []string{"..", ".", "lock", "sub", "sub/file"} {
		info, err := os.Stat(filepath.Join(path, name))
		if must(t, err); info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows" {
			t.Errorf("%s has mode %v", name, info.Mode())
		}
	}
	if free, total, err := d.Space(); err != nil || total <= 0 || free > total {
		t.Errorf("%d of %d bytes are free: %v", free, total, err)
	}
}

func TestPowerCutLosesWhatWasNotSynced(t *testing.T) {
	m := NewMem()
	d := open(t, m, "")
	f := create(t, d, "kept", "synced")
	must(t, d.Sync(""), write(f, "not synced", 3), d.Rename("kept", "renamed"))
	create(t, d, "unnamed", "synced")
	if m.Kill(); string(m.Files()["renamed"]) != "synnot synced" || f.Sync() == nil {
		t.Fatalf("a kill left %q, or the file open", m.Files())
	}
	if m.PowerCut(nil); !reflect.DeepEqual(m.Files(), map[string][]byte{"kept": []byte("synced")}) {
		t.Fatalf("a power cut left %q", m.Files())
	}
}

func TestRandomPowerCutTearsOnlyTheTail(t *testing.T) {
	outcomes := map[string]bool{}
	for seed := range uint64(50) {
		m := NewMem()
		d := open(t, m, "")
		f := create(t, d, "log", "synced")
		must(t, d.Sync(""), write(f, string(bytes.Repeat([]byte("x"), 4*sector)), 6))
		m.PowerCut(rand.New(rand.NewPCG(seed, 0)))
		data := m.Files()["log"]
		if outcomes[string(data)] = true; !bytes.HasPrefix(data, []byte("synced")) {
			t.Fatalf("seed %d lost synced data", seed)
		}
	}
	if len(outcomes) < 10 {
		t.Fatalf("only %d different outcomes", len(outcomes))
	}
}

func TestMemFailsWritesInPart(t *testing.T) {
	m := NewMem()
	m.SetCapacity(6)
	f := create(t, open(t, m, ""), "file", "1234")
	if err := write(f, "5678", 4); !errors.Is(err, syscall.ENOSPC) || string(m.Files()["file"]) != "123456" {
		t.Fatalf("a full disk left %q: %v", m.Files(), err)
	}
	m.FailWith(func(string, string) error { return syscall.EIO })
	if err := write(f, "abcd", 0); !errors.Is(err, syscall.EIO) || string(m.Files()["file"]) != "ab3456" {
		t.Fatalf("a failed write left %q: %v", m.Files(), err)
	}
}
