package migration

import (
	"errors"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// A pendingImport writes a migration stream to files, and builds the ranges' present keys in memory.
type pendingImport struct {
	dir         *datadir.Dir
	segmentSize int64
	slotImport  commit.SlotImport
	libraries   kv.Libraries
	parts       []*pendingPart // nil once it is closed
	serial      uint64         // of the next piece
	stream      []byte         // the start of a record that the next piece continues
	complete    bool
}

func newPendingImport(dir *datadir.Dir, segmentSize, move int64, stream uint64) *pendingImport {
	return &pendingImport{
		dir:         dir,
		segmentSize: segmentSize,
		slotImport:  commit.SlotImport{Move: move, Stream: stream},
		libraries:   kv.Libraries{},
	}
}

// close frees the keys, and closes any file that is not finished.
func (pi *pendingImport) close() {
	for _, p := range pi.parts {
		p.present.Close()
		p.snapshot.Abandon()
		p.segment.Abandon()
	}
	pi.parts, pi.stream = nil, nil
}

// take adds one piece's share of the stream, and handles each record that it completes.
func (pi *pendingImport) take(more []byte) error {
	pi.serial++
	rest := append(pi.stream, more...)
	held := len(rest)
	for len(rest) > 2 {
		in := varintReader{rest: rest[2:]}
		size := in.next()
		if in.bad || size > uint64(len(in.rest)) {
			break
		}
		if err := pi.record(rest[0], int(rest[1]), &varintReader{rest: in.rest[:size]}); err != nil {
			return err
		}
		rest = in.rest[size:]
	}
	pi.stream = rest
	if len(rest) < held {
		pi.stream = append([]byte(nil), rest...)
	}
	for _, p := range pi.parts {
		if err := p.writeFrames(); err != nil {
			return err
		}
	}
	return nil
}

func (pi *pendingImport) record(kind byte, part int, in *varintReader) (err error) {
	switch {
	case pi.complete:
		return errMalformedPiece
	case kind == partRecord && part == len(pi.parts):
		pi.slotImport.Parts = append(pi.slotImport.Parts, slot.Set{in.next(), in.next()})
		pi.parts = append(pi.parts, &pendingPart{pendingImport: pi, origin: pi.slotImport.Origin(part), present: keyspace.NewReplay(kv.ReplayOptions{})})
	case part >= len(pi.parts):
		return errMalformedPiece
	case kind == libraryRecord:
		n := min(in.next(), uint64(len(in.rest)))
		pi.libraries[string(in.rest[:n])] = string(in.rest[n:])
	case kind == endRecord:
		pi.slotImport.Until, pi.slotImport.MaxRemoved, pi.slotImport.MaxLost = int64(in.next()), in.next(), in.next()
		err = pi.finish()
	default:
		err = pi.parts[part].record(kind, in)
	}
	if in.bad {
		return errMalformedPiece
	}
	return err
}

func (pi *pendingImport) finish() error {
	for _, p := range pi.parts {
		if err := p.cut(pi.slotImport.Until); err != nil {
			return err
		}
		if err := errors.Join(p.writeFrames(), p.segment.Finish()); err != nil {
			return err
		}
	}
	err := pi.dir.Sync()
	pi.complete = err == nil
	return err
}

// A pendingPart is one imported history that is being written.
type pendingPart struct {
	*pendingImport
	origin  commit.Origin
	present *keyspace.Replay
	playing bool // the last snapshot has begun, so what follows is applied to present
	lenient bool // that snapshot was salvaged, so some keys are missing

	snapshot datadir.ImportFile
	lines    *snapshot.Writer // nil between snapshots
	line     snapshot.Line

	segment  datadir.ImportFile
	header   segment.Header
	frames   []byte // not yet written
	effects  int    // in the segment
	last     int64  // the time of the last whole commit
	inCommit bool
}

func (p *pendingPart) record(kind byte, in *varintReader) error {
	switch {
	case kind == snapshotRecord && p.lines == nil:
		h := snapshot.Header{Time: int64(in.next()), Logged: true, MaxRemoved: in.next(), MaxLost: in.next(), Salvaged: in.next() != 0}
		p.playing, p.lenient = in.next() != 0, h.Salvaged
		if err := p.cut(h.Time); err != nil {
			return err
		}
		p.lines = snapshot.NewWriter(&p.snapshot, h)
		return p.snapshot.CreateSnapshot(p.dir, p.origin, h.Time)
	case kind == lineRecord && p.lines != nil:
		if !p.playing {
			return p.lines.Copy(in.rest, nil)
		}
		if err := p.lines.Copy(in.rest, &p.line); err != nil || p.line.Type != snapshot.KeyLine {
			return err
		}
		return p.present.Load(&p.line.Entry)
	case kind == trailerRecord && p.lines != nil:
		err := p.lines.Finish()
		p.lines = nil
		return errors.Join(err, p.snapshot.Finish())
	case kind == chunkRecord && p.segment.IsOpen():
		t, frame := int64(in.next()), segment.Kind(in.next())
		return p.chunk(t, frame, in.rest)
	case kind == useRecord:
		e := kv.Entry{DB: int(in.next() % kv.MaxDatabases)}
		e.Used, e.Frequency = int64(in.next()), uint8(in.next())
		e.Key = in.rest
		p.present.Touch(&e)
		return nil
	}
	return errMalformedPiece
}

func (p *pendingPart) chunk(t int64, kind segment.Kind, payload []byte) error {
	if t <= p.last || kind != segment.Part && kind != segment.End {
		return errMalformedPiece
	}
	if !p.inCommit && (p.segment.Size()+int64(len(p.frames)) >= p.segmentSize || p.effects >= datadir.MaxSegmentPostings) {
		if err := p.cut(p.last); err != nil {
			return err
		}
	}
	var chunk commit.Reader
	var e commit.Effect
	for chunk.Reset(payload); chunk.Next(&e); p.effects++ {
		if !p.playing {
			continue
		}
		if err := p.present.Apply(t, &e); err != nil && (!p.lenient || !errors.Is(err, kv.ErrNoValue)) {
			return err
		}
	}
	p.frames = segment.Append(p.frames, kind, t, payload)
	p.inCommit = kind == segment.Part
	if !p.inCommit {
		p.last = t
	}
	return chunk.Err()
}

// cut starts a segment for the commits after start.
func (p *pendingPart) cut(start int64) error {
	switch {
	case p.inCommit || start < p.last:
		return errMalformedPiece
	case start == p.header.Start:
		return nil
	}
	if err := errors.Join(p.writeFrames(), p.segment.Finish()); err != nil {
		return err
	}
	p.header = segment.Header{Start: start, Salt: p.origin.Stream ^ uint64(start), PrevStart: p.header.Start, PrevSize: p.segment.Size()}
	p.last, p.effects = start, 0
	if err := p.segment.CreateSegment(p.dir, p.origin, start); err != nil {
		return err
	}
	_, err := p.segment.Write(p.header.Bytes())
	return err
}

func (p *pendingPart) writeFrames() error {
	if len(p.frames) == 0 {
		return nil
	}
	segment.Seal(p.frames, p.header.Salt, p.segment.Size())
	_, err := p.segment.Write(p.frames)
	p.frames = p.frames[:0]
	if cap(p.frames) > 4*maxKeptBuffer {
		p.frames = nil
	}
	return err
}
