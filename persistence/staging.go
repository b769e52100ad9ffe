package persistence

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// syncEvery is how much of a staged file waits for a sync, so that the last is quick.
const syncEvery = 4 << 20

var errMalformedPiece = errors.New("a piece of a shipment is malformed")

// A staging turns a shipment into inheritances, and keeps their present in memory. Its
// files mean nothing until a commit names them, so they need no temporary names.
type staging struct {
	folder      *folder
	segmentSize int64
	arrival     commit.SlotImport
	libraries   kv.Libraries
	parts       []*stagedPart // nil once it is closed
	serial      uint64        // of the next piece
	stream      []byte        // the start of a record
	complete    bool
}

// Stage implements replica.Mover.
func (m mover) Receive(piece []byte) error {
	in := numbers{rest: piece}
	move, shipment, serial := int64(in.next()), in.next(), in.next()
	if in.bad || move <= 0 {
		return errMalformedPiece
	}
	db, mv := m.db, &m.db.moves
	mv.mu.Lock()
	defer mv.mu.Unlock()
	switch st := mv.staging; {
	case db.stopping():
		return kv.ErrClosed
	case move <= m.lastMove():
		return nil
	case serial == 0:
		if err := m.unstage(); err != nil {
			return err
		}
		mv.staged = move
		mv.staging = &staging{folder: db.folder, segmentSize: db.log.segmentSize, libraries: kv.Libraries{}}
		mv.staging.arrival = commit.SlotImport{Move: move, Stream: shipment}
	case st == nil || st.arrival.Stream != shipment || st.serial != serial || st.complete:
		return replica.ErrNotReceived
	}
	if err := mv.staging.take(in.rest); err != nil {
		mv.staging.close()
		mv.staging = nil
		return fmt.Errorf("cannot stage move %d: %w", move, err)
	}
	return nil
}

// lastMove returns the last move whose files must be left alone: its arrival is in
// memory, even if it has yet to pass the gate.
func (m mover) lastMove() int64 {
	_, _ = m.db.settleMoves() // Arrive and every read report it
	last := m.db.catalog.peek().lastMove
	if places := m.db.store.RangeStates(); places != nil {
		_, inMemory := places.Latest()
		last = max(last, inMemory)
	}
	return last
}

// Staging implements replica.Mover.
func (m mover) HasPending() bool {
	m.db.moves.mu.Lock()
	defer m.db.moves.mu.Unlock()
	return !m.Imported(m.db.moves.staged)
}

// Unstage implements replica.Mover.
func (m mover) DropPending() error {
	m.db.moves.mu.Lock()
	defer m.db.moves.mu.Unlock()
	return m.unstage()
}

func (m mover) unstage() error {
	mv, fo := &m.db.moves, m.db.folder
	if mv.staging != nil {
		mv.staging.close()
		mv.staging = nil
	}
	last := m.lastMove()
	if mv.staged <= last {
		return nil
	}
	infos, err := fo.dir.List()
	if err != nil {
		return err
	}
	for _, info := range infos {
		if o, _ := cutOrigin(info.Name); o.Move > last {
			if err := ignoreMissing(fo.dir.Remove(info.Name)); err != nil {
				return err
			}
		}
	}
	if err := fo.dir.Sync(""); err != nil {
		return err
	}
	mv.staged = 0
	return nil
}

// ready returns the arrival of a move that is staged to its end, or nil.
func (m *moves) ready(move int64) (*commit.SlotImport, kv.Libraries) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if st := m.staging; st != nil && st.complete && st.arrival.Move == move {
		return &st.arrival, st.libraries
	}
	return nil, nil
}

// reset drops all that is known of the folder, which is being closed or replaced.
func (m *moves) reset() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.settling.Lock() // which waits for any that began before
	defer m.settling.Unlock()
	if m.staging != nil {
		m.staging.close()
	}
	m.staging, m.staged = nil, 0
	m.erased.Store(0)
	m.bookmarks.clear()
}

// close frees the keys, and lets go of files that are not finished.
func (st *staging) close() {
	for _, p := range st.parts {
		p.present.Close()
		p.snapshot.abandon()
		p.segment.abandon()
	}
	st.parts, st.stream = nil, nil
}

// numbers reads unsigned varints.
type numbers struct {
	rest []byte
	bad  bool
}

func (in *numbers) next() uint64 {
	n, size := binary.Uvarint(in.rest)
	if size <= 0 {
		in.rest, in.bad = nil, true
		return 0
	}
	in.rest = in.rest[size:]
	return n
}

// take stages the records that some more of the stream completes.
func (st *staging) take(more []byte) error {
	st.serial++
	rest := append(st.stream, more...)
	held := len(rest)
	for len(rest) > 2 {
		in := numbers{rest: rest[2:]}
		size := in.next()
		if in.bad || size > uint64(len(in.rest)) {
			break
		}
		if err := st.record(rest[0], int(rest[1]), &numbers{rest: in.rest[:size]}); err != nil {
			return err
		}
		rest = in.rest[size:]
	}
	if st.stream = rest; len(rest) < held {
		st.stream = append([]byte(nil), rest...)
	}
	for _, p := range st.parts {
		if err := p.writeFrames(); err != nil {
			return err
		}
	}
	return nil
}

func (st *staging) record(kind byte, part int, in *numbers) (err error) {
	switch {
	case st.complete:
		return errMalformedPiece
	case kind == partRecord && part == len(st.parts):
		st.arrival.Parts = append(st.arrival.Parts, slot.Set{in.next(), in.next()})
		st.parts = append(st.parts, &stagedPart{staging: st, origin: st.arrival.Origin(part), present: keyspace.NewReplay()})
	case part >= len(st.parts):
		return errMalformedPiece
	case kind == libraryRecord:
		n := min(in.next(), uint64(len(in.rest)))
		st.libraries[string(in.rest[:n])] = string(in.rest[n:])
	case kind == endRecord:
		st.arrival.Until, st.arrival.MaxRemoved, st.arrival.MaxLost = int64(in.next()), in.next(), in.next()
		err = st.finish()
	default:
		err = st.parts[part].record(kind, in)
	}
	if in.bad {
		return errMalformedPiece
	}
	return err
}

func (st *staging) finish() error {
	for _, p := range st.parts {
		if err := p.cut(st.arrival.Until); err != nil {
			return err
		}
		if err := errors.Join(p.writeFrames(), p.segment.finish()); err != nil {
			return err
		}
	}
	err := st.folder.dir.Sync("")
	st.complete = err == nil
	return err
}
