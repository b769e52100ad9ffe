package persistence

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// A shipment is one stream of records, cut into pieces wherever they are full. Numbers
// are unsigned varints.
//
//	piece:   move shipment serial | some of the stream
//	record:  kind part len(body) | body
//
// The body of each kind of record is its numbers, and then any bytes.
const (
	partRecord     = iota + 1 // the two words of its ranges
	snapshotRecord            // time, floor, spent, salvaged, whether it is the part's last
	lineRecord                // | a line of that snapshot
	trailerRecord             // it has no more
	chunkRecord               // time, the kind of frame | a chunk of a commit
	useRecord                 // database, time of use, frequency | a key
	libraryRecord             // len(name) | name code
	endRecord                 // until, floor, spent
)

const (
	pieceSize = 1<<20 - 3*binary.MaxVarintLen64
	// shortLag is so little log that a shipment which has just read it has caught up.
	shortLag = 4 << 20
)

// evenly is the context of a shipment's reading, which step ends by other means.
var evenly = sched.Evenly(context.Background())

// A shipment reads the files as a coroutine of whoever calls Next.
type shipment struct {
	db    *DB
	id    commit.Origin
	parts []*shippedPart
	// view has the history up to begun, and is let go when that has been read.
	view      *view
	begun     int64
	forgotten map[keyName]int64 // by then, and perhaps not yet erased

	// These are set by End.
	until        int64
	floor, spent uint64
	libraries    kv.Libraries

	stream []byte // not yet in a piece
	serial uint64
	chunk  []byte
	read   int64 // bytes of log
	steps  int
	turn   sched.TimeSlice

	next  func() ([]byte, bool, bool)
	stop  func()
	yield func(piece []byte, caughtUp bool) bool
	err   error // why it has ended
}

// A shippedPart is some ranges that share a history.
type shippedPart struct {
	number int
	ranges slot.Set
	in     *inheritance // nil if they have none
	base   int64        // the time of the last snapshot sent

	at history.Cursor
	// A commit that has anything for the ranges is sent with all its chunks, empty or not,
	// so that a cursor inside it means the same on the target.
	skipped int  // empty chunks of the commit being read that have not been sent
	sending bool // some of it has
}

// Ship implements replica.Mover.
func (m mover) Export(move int64, ranges slot.Set) (replica.MigrationStream, error) {
	db := m.db
	switch {
	case move <= 0 || ranges.Empty():
		return nil, fmt.Errorf("cannot ship move %d of the slots %q: it needs a number from 1 and some slots", move, ranges)
	case db.log.off:
		return nil, errors.New("cannot ship slots without the log")
	case db.stopping():
		return nil, kv.ErrClosed
	}
	s := &shipment{db: db, id: commit.Origin{Move: move, Stream: rand.Uint64()}, turn: sched.For(evenly)}
	db.moves.shipments.Store(s, db.log.passed.Load())
	r, err := db.hold()
	if err != nil {
		db.moves.shipments.Delete(s)
		return nil, err
	}
	s.view, s.begun, s.forgotten = r.view, r.end, db.forgetting.all()
	s.next, s.stop = iter.Pull2(func(yield func([]byte, bool) bool) {
		s.yield = yield
		if s.err = s.run(); s.err == nil {
			s.err = io.EOF
		}
	})
	if places := s.view.places; places != nil {
		if gone := ranges.Intersect(places.Where((*commit.RangeState).Removed)); !gone.Empty() {
			s.Close()
			return nil, fmt.Errorf("cannot ship the slots %s: they have left this shard", gone)
		}
	}
	for in, some := range s.view.heirs(ranges) {
		s.parts, ranges = append(s.parts, &shippedPart{number: len(s.parts), ranges: some, in: in}), ranges.Minus(some)
	}
	if !ranges.Empty() {
		s.parts = append(s.parts, &shippedPart{number: len(s.parts), ranges: ranges})
	}
	return s, nil
}

// Next implements replica.Shipment.
func (s *shipment) Next(ctx context.Context) (piece []byte, caughtUp bool, err error) {
	for piece == nil && !caughtUp {
		if err := ctx.Err(); err != nil {
			return nil, false, err
		}
		if s.db.stopping() {
			return nil, false, kv.ErrClosed
		}
		var more bool
		if piece, caughtUp, more = s.next(); !more {
			return nil, false, s.err
		}
	}
	return piece, caughtUp, nil
}

// End implements replica.Shipment.
func (s *shipment) End() error {
	if s.until != 0 {
		return nil
	}
	db := s.db
	db.clock.Tick()
	now := db.clock.Next()
	until := db.store.Seal(now)
	if until < now {
		return errors.New("cannot end the shipment: the store is refusing writes")
	}
	if err := db.Wait(until); err != nil {
		return err
	}
	err := db.View(func(tx *keyspace.Tx) error {
		s.floor, s.spent = tx.RemovedVersions()
		s.libraries = *tx.Libraries()
		return nil
	})
	if err == nil {
		s.until = until
	}
	return err
}

// Close implements replica.Shipment.
func (s *shipment) Close() {
	s.stop()
	s.err = errShipmentClosed
	s.letGo()
	s.db.moves.shipments.Delete(s)
}

var errShipmentClosed = errors.New("the shipment is closed")

func (s *shipment) letGo() {
	if s.view != nil {
		s.db.catalog.release(s.view)
		s.view = nil
	}
}

func (s *shipment) run() error {
	for _, p := range s.parts {
		s.add(partRecord, p.number, nil, p.ranges[0], p.ranges[1])
	}
	for _, p := range s.parts {
		if err := s.sendPast(p); err != nil {
			return err
		}
	}
	s.letGo()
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
	s.add(endRecord, 0, nil, uint64(s.until), s.floor, s.spent)
	return s.flush(true)
}

// sendPast sends a part's history up to the time that the shipment began.
func (s *shipment) sendPast(p *shippedPart) error {
	snapshots := s.view.joined(p.in).snapshots
	if !s.db.options.Load().KeepsHistory() {
		snapshots = snapshots[len(snapshots)-1:]
	}
	p.at.Time = snapshots[0].time
	for _, f := range snapshots {
		if err := s.sendLog(p, s.view, f.time); err != nil {
			return err
		}
		if err := s.sendSnapshot(p, f, f == last(snapshots)); err != nil {
			return err
		}
	}
	return s.sendLog(p, s.view, s.begun)
}

func (s *shipment) sendSnapshot(p *shippedPart, f *file, newest bool) error {
	data, err := f.reader()
	if err != nil {
		return err
	}
	h := f.snapshot
	s.add(snapshotRecord, p.number, nil, uint64(h.Time), h.Floor, h.Spent, bit(h.Salvaged), bit(newest))
	var stopped error
	err = (&snapshot.Reader{File: data, Size: f.size.Load()}).Pick(func(db int, key []byte) bool {
		if stopped == nil {
			stopped = s.step()
		}
		return stopped != nil || p.ranges.HasKey(key) && f.time >= s.forgotten[keyName{db, string(key)}]
	}, func(text []byte) error {
		s.add(lineRecord, p.number, text)
		return stopped
	})
	s.add(trailerRecord, p.number, nil)
	p.base = f.time
	return f.folder.locate(f.name, err)
}

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

// follow sends the log up to the gate, or to the shipment's end.
func (s *shipment) follow() error {
	r, err := s.db.hold()
	if err != nil {
		return err
	}
	defer s.db.catalog.release(r.view)
	if s.until != 0 {
		r.end = s.until
	}
	for _, p := range s.parts {
		if p.at.Time < r.view.horizon() {
			return fmt.Errorf("%w: the log that it was to follow has been trimmed", replica.ErrRestartMigration)
		}
		if err := s.sendLog(p, r.view, r.end); err != nil {
			return err
		}
	}
	s.db.moves.shipments.Store(s, r.end)
	return nil
}

// sendLog sends a part's commits up to and including end.
func (s *shipment) sendLog(p *shippedPart, v *view, end int64) error {
	send := func(f *file, frame segment.Frame) error { return s.sendChunk(p, f, frame) }
	if in := p.in; in != nil && p.at.Time < in.arrived {
		if err := in.walk(evenly, &p.at, min(end, in.until), send); err != nil || end < in.arrived {
			return err
		}
		p.at = history.Cursor{Time: in.arrived}
	}
	return v.walk(evenly, &p.at, end, send)
}

func (s *shipment) sendChunk(p *shippedPart, f *file, frame segment.Frame) error {
	var e commit.Effect
	chunk := s.chunk[:0]
	err := f.eachEffect(frame, &e, func(from *commit.Reader) error {
		if wanted, err := s.wants(p, frame.Time, &e); !wanted {
			return err
		}
		if len(chunk) == 0 {
			chunk = from.AppendHead(chunk)
		}
		chunk = commit.AppendEffect(chunk, &e)
		return nil
	})
	if err != nil {
		return err
	}
	if p.sending = p.sending || len(chunk) > 0; p.sending {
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
	if cap(chunk) <= keepBuffer {
		s.chunk = chunk
	}
	s.read += frame.Next() - frame.Offset
	return s.step()
}

// wants reports whether an effect at time t goes with a part. A Forget goes as if it had
// been carried out, which on the target it has.
func (s *shipment) wants(p *shippedPart, t int64, e *commit.Effect) (bool, error) {
	r, known := e.Range()
	switch {
	case known && !p.ranges.Has(r):
		return false, nil
	case e.Op == commit.Forget || e.Op == commit.Forgotten:
		if t > s.begun {
			return false, fmt.Errorf("%w: one of its keys has been forgotten", replica.ErrRestartMigration)
		}
		e.Op, e.Key = commit.Forgotten, nil
		return true, nil
	case e.Op.Keyed():
		return t > s.forgotten[keyName{int(e.DB), string(e.Key)}], nil
	}
	return e.Op == commit.Flush, nil
}

// sendUses sends the recency of keys that were read after the files last had it.
func (s *shipment) sendUses() error {
	var partOf [slot.Ranges]*shippedPart
	for _, p := range s.parts {
		for r := range p.ranges.Each() {
			partOf[r] = p
		}
	}
	_, err := s.db.store.Walk(func(e *kv.Entry) {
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
func (s *shipment) add(kind byte, part int, data []byte, numbers ...uint64) {
	head := make([]byte, 0, 5*binary.MaxVarintLen64)
	for _, n := range numbers {
		head = binary.AppendUvarint(head, n)
	}
	s.stream = binary.AppendUvarint(append(s.stream, kind, byte(part)), uint64(len(head)+len(data)))
	s.stream = append(append(s.stream, head...), data...)
}

// step follows each line or chunk that is read. It hands over full pieces, and now and
// then lets Next look at its context.
func (s *shipment) step() error {
	if s.steps++; s.steps%offerEvery == 0 {
		s.turn.Yield()
	}
	if s.steps%pollEvery == 0 && !s.yield(nil, false) {
		return errShipmentClosed
	}
	if len(s.stream) < pieceSize {
		return nil
	}
	return s.flush(false)
}

// flush hands over the full pieces, and with all the rest too.
func (s *shipment) flush(all bool) error {
	rest := s.stream
	for more := all || len(rest) >= pieceSize; more; {
		var piece []byte
		n := min(len(rest), pieceSize)
		if n > 0 {
			piece = make([]byte, 0, n+3*binary.MaxVarintLen64)
			for _, field := range [...]uint64{uint64(s.id.Move), s.id.Stream, s.serial} {
				piece = binary.AppendUvarint(piece, field)
			}
			piece, rest, s.serial = append(piece, rest[:n]...), rest[n:], s.serial+1
		}
		more = all && len(rest) > 0 || len(rest) >= pieceSize
		if !s.yield(piece, all && !more) {
			return errShipmentClosed
		}
	}
	if cap(s.stream) > 4*pieceSize {
		s.stream = nil // it has held a large value
	}
	s.stream = append(s.stream[:0], rest...)
	return nil
}
