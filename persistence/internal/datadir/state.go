package datadir

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/vfs"
)

const (
	// StateSize is one disk sector, which a power cut writes whole or not at all. The file is
	// overwritten in place, so an update needs no free space.
	StateSize = 512

	// TimeLead is how far ahead of use times are reserved. The reservation is renewed in the
	// background when half of it is used.
	TimeLead = int64(5 * time.Second)
	// VersionLead is how far ahead of use versions are reserved.
	VersionLead = 1 << 24
)

// State is what the log cannot say about itself: whether its end may have been lost, and if
// so how far the lost part can have reached.
//
// A client that was told version 7 may come back with it after a power cut has taken versions
// 6 and 7. If they were handed out again, for other values, its CAS would wrongly succeed. So
// no time or version is shown until it has been reserved here, and after a loss the store
// resumes above all that was reserved.
type State struct {
	// Format is the folder's storage format. A release refuses a folder whose format it does not
	// know as soon as it has read this field, and so changes nothing in it.
	Format int `json:"format"`
	// Open is false only after an orderly stop.
	Open bool `json:"open"`
	// Logged says that acknowledged commits were written to the log.
	Logged bool `json:"logged"`
	// Boot identifies the run of the operating system that took those writes.
	Boot string `json:"boot"`
	// Lost says that the log's end is in doubt, whatever the other fields say.
	Lost            bool   `json:"lost"`
	ReservedTime    int64  `json:"time_ceiling"`
	ReservedVersion uint64 `json:"version_ceiling"`
	// StartTime is where the clock was when the folder was opened, which may be ahead of both the
	// wall clock and the log. It is 0 after an orderly stop.
	StartTime int64 `json:"time_floor,omitempty"`
	// MaxLostVersion is at or above every version that was handed out and then lost.
	MaxLostVersion uint64 `json:"spent"`
	// Replicated says that the log took only commits that a shard had agreed on.
	Replicated bool `json:"replicated"`
	// Saved is the time of the last explicit snapshot that another node took as the leader.
	Saved int64 `json:"saved,omitempty"`
	// Stamp tells this folder from a copy of it.
	Stamp Stamp `json:"stamp,omitzero"`
	// Restored says that a node's folder has been restored, and that Raft has not yet allowed for that.
	Restored bool `json:"restored,omitempty"`

	// Unknown says that the file was missing or damaged.
	Unknown bool `json:"-"`
}

// MayHaveHoles reports whether unsynced writes may have been lost, in any order.
func (s *State) MayHaveHoles(boot string) bool {
	return s.Unknown || s.Lost || s.Open && (boot == "" || boot != s.Boot)
}

// ReadState returns the folder's State, which is Unknown if the file is missing or damaged.
func (d *Dir) ReadState() (State, error) {
	in, err := d.fs.Open(StateName, false)
	if errors.Is(err, fs.ErrNotExist) {
		return State{Unknown: true}, nil
	}
	if err != nil {
		return State{}, err
	}
	text, err := io.ReadAll(io.NewSectionReader(in, 0, 1<<20))
	if err := errors.Join(err, in.Close()); err != nil {
		return State{}, err
	}
	return decodeState(d, text)
}

func decodeState(d *Dir, text []byte) (State, error) {
	if err := format.CheckVersion(text, format.Latest); err != nil {
		return State{}, d.locate(StateName, err)
	}
	var s State
	line := bytes.TrimRight(text, " ")
	if _, ok := format.OpenLine(line); !ok || json.Unmarshal(line, &s) != nil {
		s = State{Unknown: true}
	}
	return s, nil
}

// A StateFile keeps state.json up to date. It is safe for concurrent use.
type StateFile struct {
	dir *Dir

	mu     sync.Mutex
	file   vfs.File
	synced State

	// Copies of fields of synced, which are read without waiting for mu.
	reservedTime    atomic.Int64
	reservedVersion atomic.Uint64
}

// NewStateFile returns the state file of a folder, not yet open.
func NewStateFile(d *Dir) *StateFile { return &StateFile{dir: d} }

// Open creates the file if need be, and durably writes s to it. It may be called again after Close.
func (sf *StateFile) Open(s State) error {
	sf.mu.Lock()
	defer sf.mu.Unlock()
	file, err := sf.dir.fs.Open(StateName, true)
	if errors.Is(err, fs.ErrNotExist) {
		file, err = sf.dir.fs.Create(StateName)
	}
	if err != nil {
		return err
	}
	if err = file.Truncate(StateSize); err == nil {
		err = errors.Join(writeState(file, s), sf.dir.Sync())
	}
	if err != nil {
		return errors.Join(err, file.Close())
	}
	sf.file = file
	sf.setSynced(s)
	return nil
}

// Close closes the file, if it was ever opened. Updates then fail.
func (sf *StateFile) Close() error {
	sf.mu.Lock()
	defer sf.mu.Unlock()
	if sf.file == nil {
		return nil
	}
	return sf.file.Close()
}

// Update changes the state and syncs it.
func (sf *StateFile) Update(change func(*State)) error {
	sf.mu.Lock()
	defer sf.mu.Unlock()
	s := sf.synced
	change(&s)
	if err := writeState(sf.file, s); err != nil {
		return err
	}
	sf.setSynced(s)
	return nil
}

func writeState(file vfs.File, s State) error {
	text, err := json.Marshal(s)
	if err != nil {
		return err
	}
	text = format.SealLine(bytes.TrimSuffix(text, []byte("}")), 0)
	text = append(text, bytes.Repeat([]byte(" "), StateSize-len(text))...)
	if _, err := file.WriteAt(text, 0); err != nil {
		return err
	}
	return file.Sync()
}

// setSynced needs sf.mu.
func (sf *StateFile) setSynced(s State) {
	sf.synced = s
	sf.dir.format.Store(int64(s.Format))
	sf.reservedTime.Store(s.ReservedTime)
	sf.reservedVersion.Store(s.ReservedVersion)
}

// Synced returns the state as it is on the disk.
func (sf *StateFile) Synced() State {
	sf.mu.Lock()
	defer sf.mu.Unlock()
	return sf.synced
}

// Format returns the folder's storage format, as it is on the disk. It takes no lock. Until the
// file is open it returns format.V1, which is always safe to write.
func (sf *StateFile) Format() int { return sf.dir.Format() }

// RaiseFormat durably raises the folder's storage format, unless it is that high already.
func (sf *StateFile) RaiseFormat(to int) error {
	if to > format.Latest {
		return &format.Newer{Found: uint64(to), Known: format.Latest}
	}
	from := sf.Format()
	if to <= from {
		return nil
	}
	if err := sf.Update(func(s *State) { s.Format = max(s.Format, to) }); err != nil {
		return err
	}
	sf.dir.Logger.Info("raised the storage format; earlier releases can no longer open this folder", "from", from, "to", to)
	return nil
}

// LastSave returns the time of the shard's last explicit snapshot, or 0. On a replica that
// missed the snapshot, this is later than set.Saved.
func (sf *StateFile) LastSave(set *FileSet) int64 {
	saved := sf.Synced().Saved
	if set.Saved != nil {
		saved = max(saved, set.Saved.Time)
	}
	return saved
}

// Reserve makes sure that a time and a version are reserved. It syncs only if they were not.
func (sf *StateFile) Reserve(t int64, version uint64) error {
	if sf.isReserved(t, version) {
		return nil
	}
	return sf.Extend(t, version)
}

// Renew extends the reservation before it runs out, so that no writer has to wait for that.
func (sf *StateFile) Renew(now int64, version uint64) error {
	if sf.isReserved(now+TimeLead/2, version+VersionLead/2) {
		return nil
	}
	return sf.Extend(now, version)
}

func (sf *StateFile) isReserved(t int64, version uint64) bool {
	return t <= sf.reservedTime.Load() && version <= sf.reservedVersion.Load()
}

// Extend reserves a full lead beyond a time and a version. It always writes and syncs.
func (sf *StateFile) Extend(t int64, version uint64) error {
	return sf.Update(func(s *State) {
		s.ReservedTime = max(s.ReservedTime, t+TimeLead)
		s.ReservedVersion = max(s.ReservedVersion, version+VersionLead)
	})
}
