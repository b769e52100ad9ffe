package raftdir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/vfs"
)

const (
	formatVersion = 1
	stateName     = "raft-state.json"
	stateDraft    = stateName + ".tmp"
)

// A state is all that the folder holds but the entries themselves. Its file is
// one sealed line:
//
//	{"format":1,"last_segment":8,"segments":[…],"keys":{…},"snapshot":{…},"crc":"1c291ca3"}
//
// Only the last segment may be open, and only an open one may be empty. Each
// begins at the index after the one before it.
type state struct {
	Format      int               `json:"format"`
	LastSegment uint64            `json:"last_segment"`
	Segments    []*segment        `json:"segments,omitempty"`
	Keys        map[string][]byte `json:"keys,omitempty"`
	Snapshot    *snapshot         `json:"snapshot,omitempty"`
}

// bounds returns the first and last index of the log, or zeros if it is empty.
func (st *state) bounds() (first, last uint64) {
	if len(st.Segments) == 0 || len(st.Segments[0].offsets) == 0 {
		return 0, 0
	}
	return st.Segments[0].First, st.Segments[len(st.Segments)-1].next() - 1
}

// appending returns the open segment, or nil.
func (st *state) appending() *segment {
	if n := len(st.Segments); n > 0 && st.Segments[n-1].Open {
		return st.Segments[n-1]
	}
	return nil
}

func (st *state) names(file string) bool {
	return slices.ContainsFunc(st.Segments, func(s *segment) bool { return s.name() == file })
}

func readState(dir vfs.Dir) (st state, err error) {
	f, err := dir.Open(stateName, false)
	if err != nil {
		return state{}, err
	}
	defer f.Close()
	line, err := io.ReadAll(io.NewSectionReader(f, 0, math.MaxInt64))
	if err == nil {
		err = checkLine(line)
	}
	if err == nil {
		err = json.Unmarshal(line, &st)
	}
	if err != nil {
		return state{}, fmt.Errorf("%s: %w", stateName, err)
	}
	return st, nil
}

// checkLine checks the sealed line that a file begins with.
func checkLine(line []byte) error {
	if err := format.CheckVersion(line, formatVersion); err != nil {
		return err
	}
	if _, ok := format.OpenLine(line); !ok {
		return &format.Fault{Reason: "the line does not match its checksum"}
	}
	return nil
}

func writeState(dir vfs.Dir, st state) error {
	st.Format = formatVersion
	object, err := json.Marshal(st)
	if err != nil {
		return err
	}
	f, err := createFile(dir, stateDraft, format.SealLine(object[:len(object)-1], 0))
	if err != nil {
		return err
	}
	if err := f.Close(); err != nil {
		return err
	}
	if err := dir.Rename(stateDraft, stateName); err != nil {
		return err
	}
	return dir.Sync("")
}

// createFile makes a file whose contents, but not yet its name, are durable.
func createFile(dir vfs.Dir, name string, data []byte) (vfs.File, error) {
	f, err := dir.Create(name)
	if err != nil {
		return nil, err
	}
	if _, err = f.WriteAt(data, 0); err == nil {
		err = f.Sync()
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}
