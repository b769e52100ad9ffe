package raftdir

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"regexp"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/vfs"
)

// A segment is a file of consecutive entries:
//
//	header | deleted records, or zeros | records | zeros, deleted records or a torn batch
//	0      headerSize                  Start     End
//
// The header is a sealed line that gives the format, padded with zeros. Only an
// append changes a segment that readers can see; all else makes a copy.
type segment struct {
	ID    uint64 `json:"id"`
	Salt  uint32 `json:"salt"`
	First uint64 `json:"first"` // the index at Start
	Start int64  `json:"start"`
	End   int64  `json:"end"`
	// An open segment takes appends, and so may have grown past the End that
	// the state file gives. No offset ever holds two entries that were stored.
	Open bool `json:"open,omitempty"`

	file    vfs.File
	offsets []int64 // of each record
	zeroed  int64   // no deleted record lies before this
	padded  int64   // zeros follow End up to here
	excess  bool    // deleted records may lie after End
}

const headerSize = 512

var isSegment = regexp.MustCompile(`^raft-\d+\.log$`).MatchString

func (s *segment) name() string { return fmt.Sprintf("raft-%08d.log", s.ID) }

// next returns the index after the segment's last.
func (s *segment) next() uint64 { return s.First + uint64(len(s.offsets)) }

// offset returns where the entry of that index begins, or would.
func (s *segment) offset(index uint64) int64 {
	if index == s.next() {
		return s.End
	}
	return s.offsets[index-s.First]
}

func createSegment(dir vfs.Dir, id, first uint64) (s *segment, err error) {
	s = &segment{ID: id, Salt: rand.Uint32(), First: first, Start: headerSize, End: headerSize, Open: true, zeroed: headerSize}
	header := make([]byte, headerSize)
	copy(header, format.SealLine(fmt.Appendf(nil, `{"format":%d,"type":"raft-log"`, formatVersion), 0))
	if s.file, err = createFile(dir, s.name(), header); err != nil {
		return nil, err
	}
	if err := dir.Sync(""); err != nil {
		return nil, errors.Join(err, s.file.Close())
	}
	return s, nil
}

// load opens the file, checks every record, and finds the true End.
func (s *segment) load(dir vfs.Dir) (err error) {
	if s.file, err = dir.Open(s.name(), true); err != nil {
		return err
	}
	header := make([]byte, headerSize)
	if err := format.ReadFull(s.file, header, 0); err != nil {
		return err
	}
	if err := checkLine(bytes.TrimRight(header, "\x00")); err != nil {
		return err
	}
	rest, err := io.ReadAll(io.NewSectionReader(s.file, s.Start, math.MaxInt64-s.Start))
	if err != nil {
		return err
	}
	s.file.DropCache()
	at := s.Start
	for at < s.End || s.Open {
		r := record(rest)
		if err := r.check(s.Salt, at, s.next()); err != nil {
			if at < s.End || s.laterBatch(rest, at) {
				return err
			}
			break
		}
		s.offsets = append(s.offsets, at)
		at, rest = at+r.size(), rest[r.size():]
	}
	s.End, s.zeroed, s.excess = at, headerSize, len(rest) > 0
	return nil
}

// laterBatch tells damage from a torn write. A power cut may keep any sectors
// of the last batch, but a batch begins only once the one before it is synced.
// So if one began after the bad record at offset, that record was once whole.
func (s *segment) laterBatch(rest []byte, offset int64) bool {
	for i := 0; i+recordHead <= len(rest); i++ {
		r, at := record(rest[i:]), offset+int64(i)
		if offset < r.batch() && r.batch() <= at && r.headerValid(s.Salt, at) {
			return true
		}
	}
	return false
}

// slice returns a segment of the same file with the entries in [from, to),
// which must include one of its own.
func (s *segment) slice(from, to uint64) *segment {
	from, to = max(from, s.First), min(to, s.next())
	part := *s
	part.First, part.Start, part.End = from, s.offset(from), s.offset(to)
	part.offsets = s.offsets[from-s.First : to-s.First]
	if to < s.next() {
		part.Open, part.excess = false, true
	}
	return &part
}

// cut removes all that follows End.
func (s *segment) cut() error {
	if err := s.file.Truncate(s.End); err != nil {
		return err
	}
	if err := s.file.Sync(); err != nil {
		return err
	}
	s.excess, s.padded = false, 0
	return nil
}

// scrub destroys the deleted records on both sides.
func (s *segment) scrub() error {
	if s.zeroed == s.Start && !s.excess {
		return nil
	}
	zeros := make([]byte, min(s.Start-s.zeroed, 1<<20))
	for at := s.zeroed; at < s.Start; at += int64(len(zeros)) {
		if _, err := s.file.WriteAt(zeros[:min(int64(len(zeros)), s.Start-at)], at); err != nil {
			return err
		}
	}
	if err := s.cut(); err != nil {
		return err
	}
	s.zeroed = s.Start
	return nil
}
