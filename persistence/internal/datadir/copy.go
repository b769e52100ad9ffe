package datadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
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
// Start-up calls FinishCopy too, which undoes an unfinished first step or repeats the third. A restore
// takes the same steps, with a first step that it can resume: see restore.go.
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
	// Backup is the sender's link, so that any member can begin the run that follows a restore.
	Backup BackupLink `json:"backup,omitzero"`
	// Forgotten is the sender's backlog of keys for the backup. It is only sent, and not written with the rest.
	Forgotten []ForgottenKey `json:"forgotten,omitempty"`
}

func (m *Manifest) names() map[string]bool {
	names := make(map[string]bool, len(m.Files))
	for _, info := range m.Files {
		names[info.Name] = true
	}
	return names
}

// incomingFile returns the File for a snapshot or segment under its temporary name.
func (d *Dir) incomingFile(info vfs.Info) (*File, error) {
	f := d.newFile(info.Name)
	if f == nil {
		return nil, fmt.Errorf("the copy has a file of an unknown kind, %q", info.Name)
	}
	f.Name = incomingPrefix + f.Name
	f.setStoredSize(info.Size)
	return f, nil
}

// scan reads the header, and every line or frame.
func (f *File) scan() error {
	err := f.ReadHeader()
	if err == nil && f.IsSnapshot {
		err = f.ScanLines(func(*snapshot.Line) error { return nil })
	} else if err == nil {
		_, err = f.scanFrames(nil)
	}
	return err
}

// ReceiveFile is the first step, for one file.
func (d *Dir) ReceiveFile(info vfs.Info, in io.Reader) error {
	f, err := d.incomingFile(info)
	if err != nil {
		return err
	}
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
	err = f.scan()
	f.closeAfterScan()
	if damage, ok := errors.AsType[*storage.DamageError](err); ok {
		return fmt.Errorf("the other node's %s is damaged at offset %d: %s", info.Name, damage.Offset, damage.Reason)
	}
	return err
}

// WriteManifest is the second step.
func (d *Dir) WriteManifest(m Manifest) error {
	m.Forgotten = nil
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
	if err := d.refuseUnfinishedRestore(); err != nil {
		return err
	}
	m, err := d.readManifest()
	if err != nil {
		return err
	}
	var listed map[string]bool
	if m != nil {
		listed = m.names()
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
		case incoming && listed[name]:
			err = d.fs.Rename(info.Name, name)
		case d.newFile(indexed) != nil && !listed[name], name == StateName && len(m.Files) == 0:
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
