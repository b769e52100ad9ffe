package migration

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"
	"sync"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// shortLag is the amount of log under which a round of reading counts as having caught up.
const shortLag = 4 << 20

// streamContext is what a Stream reads under. It is never cancelled: step ends the reading instead.
var streamContext = sched.Evenly(context.Background())

var errStreamClosed = errors.New("the shipment is closed")

// A Stream implements replica.MigrationStream. It reads the files in a coroutine that runs
// during each call of Next.
type Stream struct {
	*Config
	positions *sync.Map // Migrator.streams

	id        commit.Origin
	parts     []*streamPart
	begun     int64                // the watermark when the stream was opened
	held      datadir.ReadHandle   // the history up to begun; zero once that has been sent
	forgotten map[forget.Key]int64 // the keys that were forgotten by then, and not yet erased

	// These are set by End.
	until             int64
	maxRemovedVersion uint64
	maxLostVersion    uint64
	libraries         kv.Libraries

	stream []byte        // records that are not yet in a piece
	serial uint64        // of the next piece
	chunk  []byte        // a buffer for reuse
	effect commit.Effect // the one being read
	read   int64         // bytes of log so far
	steps  int
	slice  sched.TimeSlice

	next  func() ([]byte, bool, bool)
	stop  func()
	yield func(piece []byte, caughtUp bool) bool
	err   error // why the coroutine has ended
}

// A streamPart is some ranges whose history is in the same files.
type streamPart struct {
	number int
	ranges slot.Set
	in     *datadir.ImportedHistory // nil if the ranges have no imported history
	base   int64                    // the time of the last snapshot sent

	at history.Cursor
	// A commit that has anything for the ranges is sent with all its chunks, empty or not,
	// so that a cursor inside it means the same on the target.
	skipped int  // empty chunks of the commit being read that have not been sent
	sending bool // some of that commit has been sent
}

// Export implements replica.Migrator.
func (m *Migrator) Export(move int64, ranges slot.Set) (replica.MigrationStream, error) {
	switch {
	case move <= 0 || ranges.Empty():
		return nil, fmt.Errorf("cannot ship move %d of the slots %q: it needs a number from 1 and some slots", move, ranges)
	case m.Options().NoLog:
		return nil, errors.New("cannot ship slots without the log")
	case m.Closing():
		return nil, kv.ErrClosed
	}
	s := &Stream{Config: &m.Config, positions: &m.streams, id: commit.Origin{Move: move, Stream: rand.Uint64()}, slice: sched.For(streamContext)}
	m.streams.Store(s, m.Commits.Watermark())
	held, err := m.Tracker.Pin()
	if err != nil {
		m.streams.Delete(s)
		return nil, err
	}
	s.held, s.begun = held, held.End
	s.forgotten = m.Forgotten.All()
	s.next, s.stop = iter.Pull2(func(yield func([]byte, bool) bool) {
		s.yield = yield
		if s.err = s.run(); s.err == nil {
			s.err = io.EOF
		}
	})
	if states := held.Files.RangeStates; states != nil {
		if gone := ranges.Intersect(states.Where((*commit.RangeState).Removed)); !gone.Empty() {
			s.Close()
			return nil, fmt.Errorf("cannot ship the slots %s: they have left this shard", gone)
		}
	}
	for in, some := range held.Files.ImportsOf(ranges) {
		s.parts = append(s.parts, &streamPart{number: len(s.parts), ranges: some, in: in})
		ranges = ranges.Minus(some)
	}
	if !ranges.Empty() {
		s.parts = append(s.parts, &streamPart{number: len(s.parts), ranges: ranges})
	}
	return s, nil
}

// Next implements replica.MigrationStream.
func (s *Stream) Next(ctx context.Context) (piece []byte, caughtUp bool, err error) {
	for piece == nil && !caughtUp {
		if err := ctx.Err(); err != nil {
			return nil, false, err
		}
		if s.Closing() {
			return nil, false, kv.ErrClosed
		}
		var more bool
		if piece, caughtUp, more = s.next(); !more {
			return nil, false, s.err
		}
	}
	return piece, caughtUp, nil
}

// End implements replica.MigrationStream.
func (s *Stream) End() error {
	if s.until != 0 {
		return nil
	}
	s.Clock.Tick()
	now := s.Clock.Next()
	until := s.Store.Seal(now)
	if until < now {
		return errors.New("cannot end the shipment: the store is refusing writes")
	}
	if err := s.Commits.Wait(until); err != nil {
		return err
	}
	s.Clock.Tick()
	tx := s.Store.NewTx()
	err := tx.Run(&kv.Request{Access: kv.Read, All: true}, func(tx *keyspace.Tx) error {
		s.maxRemovedVersion, s.maxLostVersion = tx.Slots().RemovedVersions()
		s.libraries = *tx.Libraries()
		return nil
	})
	if err := cmp.Or(s.Commits.Wait(tx.Seen()), err); err != nil {
		return err
	}
	s.until = until
	return nil
}

// Until returns the time up to which the history moves, or 0 before End.
func (s *Stream) Until() int64 { return s.until }

// Close implements replica.MigrationStream.
func (s *Stream) Close() {
	s.stop()
	s.err = errStreamClosed
	s.releaseFiles()
	s.positions.Delete(s)
}

func (s *Stream) releaseFiles() {
	if s.held.Files != nil {
		s.held.Release()
		s.held = datadir.ReadHandle{}
	}
}

// run is the coroutine. It sends the past, and then follows the log until End has been called.
func (s *Stream) run() error {
	for _, p := range s.parts {
		s.add(partRecord, p.number, nil, p.ranges[0], p.ranges[1])
	}
	for _, p := range s.parts {
		if err := s.sendPast(p); err != nil {
			return err
		}
	}
	s.releaseFiles()
	if err := s.follow(); err != nil {
		return err
	}
	if err := s.sendUses(); err != nil {
		return err
	}
	for ended := false; !ended; {
		before := s.read
		ended = s.until != 0
		err := s.follow()
		if err == nil && s.until == 0 && s.read-before < shortLag {
			err = s.flush(true)
		}
		if err != nil {
			return err
		}
	}
	for name, code := range s.libraries {
		s.add(libraryRecord, 0, []byte(name+code), uint64(len(name)))
	}
	s.add(endRecord, 0, nil, uint64(s.until), s.maxRemovedVersion, s.maxLostVersion)
	return s.flush(true)
}

// sendPast sends a part's history up to the time when the stream was opened.
func (s *Stream) sendPast(p *streamPart) error {
	snapshots := s.held.Files.JoinedWith(p.in).Snapshots
	if !s.Options().KeepsHistory() {
		snapshots = snapshots[len(snapshots)-1:]
	}
	p.at.Time = snapshots[0].Time
	for _, f := range snapshots {
		if err := s.sendLog(p, s.held.Files, f.Time); err != nil {
			return err
		}
		if err := s.sendSnapshot(p, f, f == datadir.Last(snapshots)); err != nil {
			return err
		}
	}
	return s.sendLog(p, s.held.Files, s.begun)
}

func (s *Stream) sendSnapshot(p *streamPart, f *datadir.File, newest bool) error {
	lines, err := f.Lines()
	if err != nil {
		return err
	}
	h := f.SnapshotHeader
	s.add(snapshotRecord, p.number, nil, uint64(h.Time), h.MaxRemoved, h.MaxLost, bit(h.Salvaged), bit(newest))
	var stopped error
	err = lines.Pick(func(db int, key []byte) bool {
		if stopped == nil {
			stopped = s.step()
		}
		return stopped != nil || p.ranges.HasKey(key) && f.Time >= s.forgotten[forget.Key{DB: db, Name: string(key)}]
	}, func(text []byte) error {
		s.add(lineRecord, p.number, text)
		return stopped
	})
	s.add(trailerRecord, p.number, nil)
	p.base = f.Time
	return f.Locate(err)
}

// follow sends the log up to the watermark, or after End up to the stream's end.
func (s *Stream) follow() error {
	r, err := s.Tracker.Pin()
	if err != nil {
		return err
	}
	defer r.Release()
	if s.until != 0 {
		r.End = s.until
	}
	for _, p := range s.parts {
		if p.at.Time < r.Files.Horizon() {
			return fmt.Errorf("%w: the log that it was to follow has been trimmed", replica.ErrRestartMigration)
		}
		if err := s.sendLog(p, r.Files, r.End); err != nil {
			return err
		}
	}
	s.positions.Store(s, r.End)
	return nil
}

// sendLog sends a part's commits up to and including end.
func (s *Stream) sendLog(p *streamPart, set *datadir.FileSet, end int64) error {
	send := func(f *datadir.File, frame segment.Frame) error { return s.sendChunk(p, set, f, frame) }
	if in := p.in; in != nil && p.at.Time < in.ImportedAt {
		if err := in.Walk(streamContext, &p.at, min(end, in.Until), send); err != nil || end < in.ImportedAt {
			return err
		}
		p.at = history.Cursor{Time: in.ImportedAt}
	}
	return set.Walk(streamContext, &p.at, end, send)
}

func (s *Stream) sendChunk(p *streamPart, set *datadir.FileSet, f *datadir.File, frame segment.Frame) error {
	e, chunk := &s.effect, s.chunk[:0]
	err := f.EachEffect(frame, e, func(from *commit.Reader) error {
		wanted, err := s.wants(p, frame.Time, e)
		if e.Op == commit.Rename && err == nil {
			err = s.settleRename(p, datadir.Rename{Effect: e, Files: set, Segment: f, Offset: frame.Offset, Time: frame.Time}, wanted)
		}
		if !wanted || err != nil {
			return err
		}
		if len(chunk) == 0 {
			chunk = from.AppendHead(chunk)
		}
		chunk = commit.AppendEffect(chunk, e)
		return nil
	})
	if err != nil {
		return err
	}
	p.sending = p.sending || len(chunk) > 0
	if p.sending {
		for ; p.skipped > 0; p.skipped-- {
			s.add(chunkRecord, p.number, nil, uint64(frame.Time), uint64(segment.Part))
		}
		s.add(chunkRecord, p.number, chunk, uint64(frame.Time), uint64(frame.Kind))
	} else {
		p.skipped++
	}
	if frame.Kind == segment.End {
		p.sending, p.skipped = false, 0
	}
	if cap(chunk) <= maxKeptBuffer {
		s.chunk = chunk
	}
	s.read += frame.Next() - frame.Offset
	return s.step()
}

// wants reports whether an effect at time t belongs in a part. It changes a Forget into its
// erased form, because the forgotten key's data is not sent.
func (s *Stream) wants(p *streamPart, t int64, e *commit.Effect) (bool, error) {
	r, known := e.Range()
	switch {
	case known && !p.ranges.Has(r), e.Op == commit.RenamedValue:
		return false, nil
	case e.Op == commit.Forget || e.Op == commit.Forgotten:
		if t > s.begun {
			return false, fmt.Errorf("%w: one of its keys has been forgotten", replica.ErrRestartMigration)
		}
		e.Op, e.Key = commit.Forgotten, nil
		return true, nil
	case e.Op.Keyed():
		return t > s.forgotten[forget.Key{DB: int(e.DB), Name: string(e.Key)}], nil
	}
	return e.Op == commit.Flush, nil
}

// sendUses sends the time of last use of each key that was read after the files last recorded it.
func (s *Stream) sendUses() error {
	var partOf [slot.Ranges]*streamPart
	for _, p := range s.parts {
		for r := range p.ranges.Each() {
			partOf[r] = p
		}
	}
	_, err := s.Store.Walk(func(e *kv.Entry) {
		if e.Used <= e.Updated {
			return
		}
		if p := partOf[slot.RangeOf(e.Key)]; p != nil && e.Used >= p.base {
			s.add(useRecord, p.number, e.Key, uint64(e.DB), uint64(e.Used), uint64(e.Frequency))
		}
	}, func() error { return s.flush(false) })
	return err
}

// add puts a record in the stream.
func (s *Stream) add(kind byte, part int, data []byte, numbers ...uint64) {
	head := make([]byte, 0, 5*binary.MaxVarintLen64)
	for _, n := range numbers {
		head = binary.AppendUvarint(head, n)
	}
	s.stream = binary.AppendUvarint(append(s.stream, kind, byte(part)), uint64(len(head)+len(data)))
	s.stream = append(append(s.stream, head...), data...)
}

// step is called after each line or chunk that is read. It hands over full pieces, and now and
// then returns to Next, so that Next can check its context.
func (s *Stream) step() error {
	s.steps++
	if s.steps%datadir.YieldEvery == 0 {
		s.slice.Yield()
	}
	if s.steps%datadir.PollEvery == 0 && !s.yield(nil, false) {
		return errStreamClosed
	}
	if len(s.stream) < pieceSize {
		return nil
	}
	return s.flush(false)
}

// flush hands over the full pieces. If all is set, it hands over the remainder too.
func (s *Stream) flush(all bool) error {
	rest := s.stream
	for more := all || len(rest) >= pieceSize; more; {
		var piece []byte
		n := min(len(rest), pieceSize)
		if n > 0 {
			piece = make([]byte, 0, n+3*binary.MaxVarintLen64)
			for _, field := range [...]uint64{uint64(s.id.Move), s.id.Stream, s.serial} {
				piece = binary.AppendUvarint(piece, field)
			}
			piece = append(piece, rest[:n]...)
			rest = rest[n:]
			s.serial++
		}
		more = all && len(rest) > 0 || len(rest) >= pieceSize
		if !s.yield(piece, all && !more) {
			return errStreamClosed
		}
	}
	if cap(s.stream) > 4*pieceSize {
		s.stream = nil // it has held a large value
	}
	s.stream = append(s.stream[:0], rest...)
	return nil
}
