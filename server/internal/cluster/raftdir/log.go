package raftdir

import (
	"errors"
	"fmt"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/codec/format"
)

const (
	// maxBuffer is the largest batch whose memory is kept for the next.
	maxBuffer = 8 << 20

	// A sync is cheaper when the file has not grown, so a small batch that grows
	// it brings zeros for the next ones to overwrite. For larger batches, writing
	// everything twice costs what it saves.
	smallBatch = 16 << 10
	padding    = 512 << 10
)

// IsMonotonic tells Raft that the log can have no gaps.
func (d *Dir) IsMonotonic() bool { return true }

// FirstIndex implements raft.LogStore.
func (d *Dir) FirstIndex() (uint64, error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	first, _ := d.state.bounds()
	return first, nil
}

// LastIndex implements raft.LogStore.
func (d *Dir) LastIndex() (uint64, error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	_, last := d.state.bounds()
	return last, nil
}

// GetLog implements raft.LogStore. The entry's bytes must not be changed.
func (d *Dir) GetLog(index uint64, e *raft.Log) error {
	d.mu.RLock()
	cached, ok := d.cache.get(index)
	d.mu.RUnlock()
	if ok {
		*e = cached
		return nil
	}
	s, start, end := d.locate(index)
	if s == nil {
		return raft.ErrLogNotFound
	}
	r := make(record, end-start)
	err := format.ReadFull(s.file, r, start)
	if err == nil {
		err = r.check(s.Salt, start, index)
	}
	if err == nil {
		*e = r.entry()
		return nil
	}
	if now, _, _ := d.locate(index); now != s {
		return d.GetLog(index, e) // it may have been deleted while we read
	}
	return inFolder(d.path, fmt.Errorf("%s: %w", s.name(), err))
}

func (d *Dir) locate(index uint64) (s *segment, start, end int64) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	for _, s := range d.state.Segments {
		if s.First <= index && index < s.next() {
			return s, s.offset(index), s.offset(index + 1)
		}
	}
	return nil, 0, 0
}

// StoreLog implements raft.LogStore.
func (d *Dir) StoreLog(e *raft.Log) error { return d.StoreLogs([]*raft.Log{e}) }

// StoreLogs appends entries with one write and one sync. It keeps their bytes,
// which must not be changed afterwards.
func (d *Dir) StoreLogs(entries []*raft.Log) error {
	if len(entries) == 0 {
		return nil
	}
	for i, e := range entries {
		if e.Index == 0 || e.Index != entries[0].Index+uint64(i) {
			return fmt.Errorf("entry %d is out of order in its batch", e.Index)
		}
		if len(e.Data)+len(e.Extensions) > maxEntry {
			return fmt.Errorf("entry %d is larger than %d MB", e.Index, maxEntry>>20)
		}
	}
	return d.change(func() error {
		if err := d.makeRoom(entries[0].Index); err != nil {
			return err
		}
		return d.append(entries)
	})
}

// makeRoom leaves an open segment whose next entry is index.
func (d *Dir) makeRoom(index uint64) error {
	if s := d.state.appending(); s != nil && s.next() == index && s.End < d.segmentSize {
		return nil
	}
	_, last := d.state.bounds()
	switch snap := d.state.Snapshot; {
	case last == 0:
		return d.addSegment(nil, index)
	case index == last+1:
		return d.addSegment(d.state.Segments, index)
	case index > last && snap != nil && index == snap.Index+1:
		// Raft installs a snapshot and then empties the log. A crash came between.
		return d.addSegment(nil, index)
	}
	return fmt.Errorf("entry %d cannot follow entry %d", index, last)
}

// addSegment makes the log those segments and a new one that begins at first.
func (d *Dir) addSegment(before []*segment, first uint64) error {
	next := d.state
	next.LastSegment++
	next.Segments = slices.Clone(before)
	if open := next.appending(); open != nil {
		open.file.DropCache() // recent entries are read from memory
		full := *open
		full.Open = false
		next.Segments[len(before)-1] = &full
	}
	s, err := createSegment(d.dir, next.LastSegment, first)
	if err != nil {
		return err
	}
	next.Segments = append(next.Segments, s)
	if err := d.commit(next); err != nil {
		return errors.Join(err, s.file.Close())
	}
	return nil
}

func (d *Dir) append(entries []*raft.Log) error {
	s := d.state.appending()
	batch, offsets := d.buffer[:0], s.offsets
	for _, e := range entries {
		offsets = append(offsets, s.End+int64(len(batch)))
		batch = appendRecord(batch, e, s.Salt, s.End)
	}
	end := s.End + int64(len(batch))
	if end > s.padded && len(batch) <= smallBatch {
		s.padded = max(end, min(end+padding, d.segmentSize))
		batch = append(batch, make([]byte, s.padded-end)...)
	}
	if cap(batch) <= maxBuffer {
		d.buffer = batch
	}
	_, err := s.file.WriteAt(batch, s.End)
	if err == nil {
		err = s.file.Sync()
	}
	if d.torn = err != nil; d.torn {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	s.offsets, s.End = offsets, end
	for _, e := range entries {
		d.cache.add(e)
	}
	return nil
}

// DeleteRange deletes the entries in [from, to], which must reach an end of the
// log. Some of their bytes may stay on disk until Scrub.
func (d *Dir) DeleteRange(from, to uint64) error {
	return d.change(func() error {
		first, last := d.state.bounds()
		from, to := max(from, first), min(to, last)
		switch {
		case last == 0 || from > to:
			return nil
		case from == first:
			return d.retain(to+1, last+1)
		case to == last:
			return d.retain(first, from)
		}
		return fmt.Errorf("deleting entries %d to %d would leave a gap", from, to)
	})
}

// retain deletes the entries outside [from, to).
func (d *Dir) retain(from, to uint64) error {
	next := d.state
	next.Segments = nil
	for _, s := range d.state.Segments {
		if max(from, s.First) < min(to, s.next()) {
			next.Segments = append(next.Segments, s.slice(from, to))
		}
	}
	if err := d.commit(next); err != nil {
		return err
	}
	// The entries are deleted, and Raft must hear so. A file that stays is
	// tried again by the next removeUnusedSegments, and reported by Scrub.
	_ = d.removeUnusedSegments()
	return nil
}
