package persistence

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
	stateVersion = 1
	// stateSize is one disk sector, which a power cut writes whole or not at
	// all. The file is overwritten in place, so that needs no free space.
	stateSize = 512

	// The ceilings are synced this far ahead of use, and renewed in the
	// background when half of that is gone.
	timeLead    = int64(5 * time.Second)
	versionLead = 1 << 24

	// unknownLead stands in for the version ceiling when the state is gone.
	unknownLead = 1 << 32
)

// state is what the log cannot say about itself: whether its end may have been
// lost, and if so how far the lost part can have reached.
//
// A client that was told version 7 may come back with it after a power cut has
// taken versions 6 and 7. If they were handed out again, for other values, its
// CAS would wrongly succeed. So no time or version is shown until a ceiling above
// it is synced here, and after a loss the store resumes above the ceilings.
type state struct {
	Format int `json:"format"`
	// Open is false only after an orderly stop.
	Open bool `json:"open"`
	// Logged says that acknowledged commits were handed to the system.
	Logged bool `json:"logged"`
	// Boot is the run of the operating system that they were handed to.
	Boot string `json:"boot"`
	// Lost says that the log's end is in doubt, whatever else is known.
	Lost           bool   `json:"lost"`
	TimeCeiling    int64  `json:"time_ceiling"`
	VersionCeiling uint64 `json:"version_ceiling"`
	// Spent is as in commit.Versions.
	Spent uint64 `json:"spent"`
	// Replicated says that the log took only commits that a shard had agreed on.
	Replicated bool `json:"replicated"`
	// Saved is the time of the last explicit snapshot that another node took as the leader.
	Saved int64 `json:"saved,omitempty"`

	unknown bool // the file was missing or damaged
}

// mayHaveHoles reports whether unsynced writes may have been lost, in any order.
func (s *state) mayHaveHoles(boot string) bool {
	return s.unknown || s.Lost || s.Open && (boot == "" || boot != s.Boot)
}

// readState returns the state, marked unknown if there is none to be had.
func (fo *folder) readState() (state, error) {
	in, err := fo.dir.Open(stateName, false)
	if errors.Is(err, fs.ErrNotExist) {
		return state{unknown: true}, nil
	}
	if err != nil {
		return state{}, err
	}
	text, err := io.ReadAll(io.NewSectionReader(in, 0, 1<<20))
	if err := errors.Join(err, in.Close()); err != nil {
		return state{}, err
	}
	return decodeState(fo, text)
}

func decodeState(fo *folder, text []byte) (state, error) {
	if err := format.CheckVersion(text, stateVersion); err != nil {
		return state{}, fo.locate(stateName, err)
	}
	var s state
	line := bytes.TrimRight(text, " ")
	if _, ok := format.OpenLine(line); !ok || json.Unmarshal(line, &s) != nil {
		s = state{unknown: true}
	}
	return s, nil
}

// A stateFile keeps state.json up to date.
type stateFile struct {
	mu     sync.Mutex
	file   vfs.File
	synced state

	// Copies of the synced ceilings, for the log to read without waiting.
	timeCeiling    atomic.Int64
	versionCeiling atomic.Uint64
}

// openState starts keeping the state file, with s as its contents.
func (fo *folder) openState(s state) (*stateFile, error) {
	file, err := fo.dir.Open(stateName, true)
	if errors.Is(err, fs.ErrNotExist) {
		file, err = fo.dir.Create(stateName)
	}
	if err != nil {
		return nil, err
	}
	sf := &stateFile{file: file, synced: s}
	if err = file.Truncate(stateSize); err == nil {
		err = errors.Join(sf.update(func(*state) {}), fo.dir.Sync(""))
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return sf, nil
}

// update changes the state and syncs it.
func (sf *stateFile) update(change func(*state)) error {
	sf.mu.Lock()
	defer sf.mu.Unlock()
	s := sf.synced
	change(&s)
	s.Format = stateVersion
	text, err := json.Marshal(s)
	if err != nil {
		return err
	}
	text = format.SealLine(bytes.TrimSuffix(text, []byte("}")), 0)
	text = append(text, bytes.Repeat([]byte(" "), stateSize-len(text))...)
	if _, err := sf.file.WriteAt(text, 0); err != nil {
		return err
	}
	if err := sf.file.Sync(); err != nil {
		return err
	}
	sf.synced = s
	sf.timeCeiling.Store(s.TimeCeiling)
	sf.versionCeiling.Store(s.VersionCeiling)
	return nil
}

func (sf *stateFile) spent() uint64 {
	sf.mu.Lock()
	defer sf.mu.Unlock()
	return sf.synced.Spent
}

func (sf *stateFile) saved() int64 {
	sf.mu.Lock()
	defer sf.mu.Unlock()
	return sf.synced.Saved
}

// cover makes sure that a time and a version are under the ceilings.
func (sf *stateFile) cover(t int64, version uint64) error {
	if sf.covers(t, version) {
		return nil
	}
	return sf.raise(t, version)
}

// renew raises the ceilings early, so that no writer has to wait for it.
func (sf *stateFile) renew(now int64, version uint64) error {
	if sf.covers(now+timeLead/2, version+versionLead/2) {
		return nil
	}
	return sf.raise(now, version)
}

func (sf *stateFile) covers(t int64, version uint64) bool {
	return t <= sf.timeCeiling.Load() && version <= sf.versionCeiling.Load()
}

func (sf *stateFile) raise(t int64, version uint64) error {
	return sf.update(func(s *state) {
		s.TimeCeiling = max(s.TimeCeiling, t+timeLead)
		s.VersionCeiling = max(s.VersionCeiling, version+versionLead)
	})
}
