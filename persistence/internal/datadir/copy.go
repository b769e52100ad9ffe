package datadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/storage"
)

// A replica takes a full copy of another's files in three steps, so that a crash leaves it
// with either its old history or the new one:
//
//  1. ReceiveFile writes each file under a temporary name, syncs it and verifies it.
//  2. WriteManifest commits the copy. From here on, the new files are the history.
//  3. FinishCopy gives the new files their names, removes all others, and then the manifest.
//
// Start-up calls FinishCopy too, which undoes an unfinished first step or repeats the third.
const (
	incomingPrefix = "incoming-"
	manifestName   = "incoming.json"
)

var errCopyUnfinished = errors.New("the folder was being replaced by a copy from another node: start the server once to finish that")

// A Manifest lists the files of a full copy. On the wire it is the first line, and the files'
// contents follow.
type Manifest struct {
	Files          []vfs.Info `json:"files"`
	MaxLostVersion uint64     `json:"spent"`            // the sender's State.MaxLostVersion
	Saved          int64      `json:"saved"`            // the sender's State.Saved
	Format         int        `json:"format,omitempty"` // the sender's State.Format
}

func (m *Manifest) has(name string) bool {
	return slices.ContainsFunc(m.Files, func(info vfs.Info) bool { return info.Name == name })
}

// ReceiveFile is the first step, for one file.
func (d *Dir) ReceiveFile(info vfs.Info, in io.Reader) error {
	f := d.newFile(info.Name)
	if f == nil {
		return fmt.Errorf("the copy has a file of an unknown kind, %q", info.Name)
	}
	f.Name = incomingPrefix + f.Name
	f.setStoredSize(info.Size)
	out, err := d.fs.Create(f.Name)
	if err != nil {
		return err
	}
	n, err := io.CopyBuffer(io.NewOffsetWriter(out, 0), io.LimitReader(in, info.Size), make([]byte, 1<<20))
	if err == nil && n < info.Size {
		err = io.ErrUnexpectedEOF
	}
	if err := errors.Join(err, out.Sync(), out.Close()); err != nil {
		return err
	}
	if err = f.ReadHeader(); err == nil && f.IsSnapshot {
		err = f.ScanLines(func(*snapshot.Line) error { return nil })
	} else if err == nil {
		_, err = f.scanFrames(nil)
	}
	f.closeAfterScan()
	if damage, ok := errors.AsType[*storage.DamageError](err); ok {
		return fmt.Errorf("the other node's %s is damaged at offset %d: %s", info.Name, damage.Offset, damage.Reason)
	}
	return err
}

// WriteManifest is the second step.
func (d *Dir) WriteManifest(m Manifest) error {
	if err := d.Sync(); err != nil {
		return err
	}
	err := d.replace(manifestName, func(out vfs.File) error {
		return errors.Join(json.NewEncoder(io.NewOffsetWriter(out, 0)).Encode(m), out.Sync())
	})
	return errors.Join(err, d.Sync())
}

// readManifest returns nil if there is none.
func (d *Dir) readManifest() (*Manifest, error) {
	in, err := d.fs.Open(manifestName, false)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	m := new(Manifest)
	return m, errors.Join(json.NewDecoder(io.NewSectionReader(in, 0, math.MaxInt64)).Decode(m), in.Close())
}

// FinishCopy takes the third step if there is a manifest, and otherwise undoes the first.
func (d *Dir) FinishCopy() error {
	m, err := d.readManifest()
	if err != nil {
		return err
	}
	infos, err := d.fs.List()
	for _, info := range infos {
		name, incoming := strings.CutPrefix(info.Name, incomingPrefix)
		indexed := strings.TrimSuffix(name, indexSuffix)
		switch {
		case err != nil:
		case m == nil && incoming && d.newFile(name) != nil:
			err = d.fs.Remove(info.Name)
		case m == nil:
		case incoming && m.has(name):
			err = d.fs.Rename(info.Name, name)
		case d.newFile(indexed) != nil && !m.has(name), name == StateName && len(m.Files) == 0:
			err = d.fs.Remove(info.Name)
		}
	}
	if m == nil || err != nil {
		return err
	}
	if err := d.Sync(); err != nil {
		return err
	}
	return errors.Join(d.fs.Remove(manifestName), d.Sync())
}
