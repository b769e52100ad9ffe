package persistence

import (
	"errors"
	"io"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// A stagedPart is one inheritance being written.
type stagedPart struct {
	*staging
	origin  commit.Origin
	present *keyspace.Replay
	playing bool // the last snapshot has begun, so what comes is part of the present
	lenient bool // as in playback

	snapshot stagedFile
	lines    *snapshot.Writer // nil between snapshots
	line     snapshot.Line

	segment  stagedFile
	header   segment.Header
	frames   []byte // not yet written
	effects  int    // in the segment
	last     int64  // the time of the last whole commit
	inCommit bool
}

func (p *stagedPart) record(kind byte, in *numbers) error {
	switch {
	case kind == snapshotRecord && p.lines == nil:
		h := snapshot.Header{Time: int64(in.next()), Logged: true, Floor: in.next(), Spent: in.next(), Salvaged: in.next() != 0}
		p.playing, p.lenient = in.next() != 0, h.Salvaged
		if err := p.cut(h.Time); err != nil {
			return err
		}
		p.lines = snapshot.NewWriter(&p.snapshot, h)
		return p.snapshot.create(p.folder, originPrefix(p.origin)+snapshotName(h.Time))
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
		return errors.Join(err, p.snapshot.finish())
	case kind == chunkRecord && p.segment.file != nil:
		t, frame := int64(in.next()), segment.Kind(in.next())
		return p.chunk(t, frame, in.rest)
	case kind == useRecord:
		e := kv.Entry{DB: int(in.next() % kv.Databases)}
		e.Used, e.Frequency = int64(in.next()), uint8(in.next())
		e.Key = in.rest
		p.present.Touch(&e)
		return nil
	}
	return errMalformedPiece
}

func (p *stagedPart) chunk(t int64, kind segment.Kind, payload []byte) error {
	if t <= p.last || kind != segment.Part && kind != segment.End {
		return errMalformedPiece
	}
	if !p.inCommit && (p.segment.written+int64(len(p.frames)) >= p.segmentSize || p.effects >= maxSegmentPostings) {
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
	if p.inCommit = kind == segment.Part; !p.inCommit {
		p.last = t
	}
	return chunk.Err()
}

// cut starts a segment for the commits after start.
func (p *stagedPart) cut(start int64) error {
	switch {
	case p.inCommit || start < p.last:
		return errMalformedPiece
	case start == p.header.Start:
		return nil
	}
	if err := errors.Join(p.writeFrames(), p.segment.finish()); err != nil {
		return err
	}
	p.header = segment.Header{Start: start, Salt: p.origin.Stream ^ uint64(start), PrevStart: p.header.Start, PrevSize: p.segment.written}
	p.last, p.effects = start, 0
	if err := p.segment.create(p.folder, originPrefix(p.origin)+segmentName(start)); err != nil {
		return err
	}
	_, err := p.segment.Write(p.header.Bytes())
	return err
}

func (p *stagedPart) writeFrames() error {
	if len(p.frames) == 0 {
		return nil
	}
	segment.Seal(p.frames, p.header.Salt, p.segment.written, func(segment.Frame) {})
	_, err := p.segment.Write(p.frames)
	if p.frames = p.frames[:0]; cap(p.frames) > 4*keepBuffer {
		p.frames = nil
	}
	return err
}

// A stagedFile is written from start to end, and synced on the way.
type stagedFile struct {
	sparingWriter
	file   vfs.File // nil unless it is open
	synced int64
}

func (f *stagedFile) create(fo *folder, name string) error {
	file, err := fo.dir.Create(name)
	if err == nil {
		*f = stagedFile{sparingWriter: sparingWriter{folder: fo, out: io.NewOffsetWriter(file, 0)}, file: file}
	}
	return err
}

func (f *stagedFile) Write(p []byte) (int, error) {
	n, err := f.sparingWriter.Write(p)
	if err == nil && f.written-f.synced >= syncEvery {
		f.synced, err = f.written, f.file.Sync()
	}
	return n, err
}

func (f *stagedFile) finish() error {
	if f.file == nil {
		return nil
	}
	err := errors.Join(f.file.Sync(), f.file.Close())
	f.file = nil
	return err
}

func (f *stagedFile) abandon() {
	if f.file != nil {
		_ = f.file.Close() // it is about to be removed
		f.file = nil
	}
}
