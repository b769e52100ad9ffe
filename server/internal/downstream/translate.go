package downstream

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/persistence"
)

// errLoaded is why LOAD is not translated: a replica would hold all the data twice until the EXEC.
var errLoaded = errors.New("LOAD replaced all the data")

var multi, exec = appendCommand(nil, "MULTI"), appendCommand(nil, "EXEC")

// A translator turns commits into the commands that have the same effects on a replica. It relies
// on a replica's never expiring a key by itself.
type translator struct {
	history     *persistence.DB // see repairClaims
	plainHashes bool            // leave out the deadlines of fields

	out         []byte
	timedFields bool // a field's deadline has been set

	db       int
	selected bool // replicas are known to be in db

	// The commit in hand.
	start     int // where its first command begins in out
	commands  int // how many it has so far, apart from SELECT and PING
	stream    wholeStream
	undoing   bool     // the chunk in hand is an UNDO's
	increment []byte   // the command of the chunk in hand, if it is one of kv.Increments
	claims    []claims // that an UNDO has made
}

// A wholeStream is a stream that was logged whole, and whose pieces may be still to come. It is
// sent as a RESTORE, since no other command makes a pending entry of one that has been deleted.
type wholeStream struct {
	put  commit.Effect // zero if there is none
	cell value.Cell
}

// claims are the entries that one version of a stream has made pending.
type claims struct {
	db      int
	key     []byte
	version uint64
	ids     []stream.ID
}

// reset drops the output and the commit in hand.
func (t *translator) reset() { *t = translator{history: t.history, plainHashes: t.plainHashes} }

// take returns the output so far, which is valid until the translator is used again.
func (t *translator) take() []byte {
	out := t.out
	if t.out = out[:0]; cap(out) > keptBytes {
		t.out = nil
	}
	return out
}

// forgetDatabase makes the next command on a key follow a SELECT.
func (t *translator) forgetDatabase() { t.selected = false }

// addCommand adds an encoded command between two commits.
func (t *translator) addCommand(command []byte) { t.out = append(t.out, command...) }

// addChunk adds the next chunk of a commit, which must stay valid until the last one has been added.
// After an error the translator must be reset.
func (t *translator) addChunk(chunk []byte, last bool) error {
	var r commit.Reader
	var e commit.Effect
	if r.Reset(chunk); string(r.Command) == "load" {
		return errLoaded
	}
	if t.increment = nil; kv.IsIncrement(r.Command) {
		t.increment = r.Command
	}
	for t.undoing = string(r.Command) == "undo"; r.Next(&e); {
		if err := t.addEffect(&e); err != nil {
			return err
		}
	}
	if err := r.Err(); err != nil || !last {
		return err
	}
	return t.endCommit()
}

func (t *translator) endCommit() error {
	t.endStream()
	for _, c := range t.claims {
		if err := t.repairClaims(c); err != nil {
			return err
		}
	}
	if t.commands > 1 {
		t.out = append(slices.Insert(t.out, t.start, multi...), exec...)
	}
	t.commands, t.claims, t.increment = 0, nil, nil
	return nil
}

// noteClaims returns an Emit for an UNDO's patch of a stream.
func (t *translator) noteClaims(e *commit.Effect) value.Emit {
	const idAt = 4 // XCLAIM key group consumer idle id
	t.claims = append(t.claims, claims{db: int(e.DB), key: e.Key, version: e.Version})
	c := &t.claims[len(t.claims)-1]
	return func(name string, args ...[]byte) {
		if t.emit(name, args...); name == "XCLAIM" {
			id, _ := stream.ParseID(args[idAt], 0)
			c.ids = append(c.ids, id)
		}
	}
}

// repairClaims sends a stream whole if an UNDO has made a deleted entry pending again, which XCLAIM
// will not do. Only the history can tell, since memory has moved on.
func (t *translator) repairClaims(c claims) error {
	if len(c.ids) == 0 {
		return nil
	}
	e, err := t.history.GetVersion(context.Background(), c.db, c.key, c.version)
	if err != nil || e.Kind != kv.Stream {
		return err
	}
	s := stream.Stream{Cell: new(value.Cell)}
	s.Load(stream.Type, e.Value)
	for _, id := range c.ids {
		if _, exists := s.Get(id); !exists {
			t.restore(c.db, c.key, e.Deadline, s.Cell)
			break
		}
	}
	return nil
}

func (t *translator) restore(db int, key []byte, deadline int64, c *value.Cell) {
	t.emitIn(db, "RESTORE", key, decimal(deadline), rdb.Dump(kv.Stream, c), []byte("REPLACE"), []byte("ABSTTL"))
}

func (t *translator) addEffect(e *commit.Effect) error {
	if e.Op == commit.Patch && e.IsPiece() && kv.Kind(e.Kind) == kv.Stream {
		t.stream.cell.Patch = t.stream.cell.Patch[:0]
		return stream.Type.Apply(&t.stream.cell, e.Value)
	}
	t.endStream()
	switch e.Op {
	case commit.Put:
		t.put(e)
	case commit.Patch:
		return t.patch(e)
	case commit.Retime: // also an undo's note, since the patch before it may have changed the deadline
		t.retime(e)
	case commit.Delete, commit.Expire, commit.Evict, commit.Forget:
		t.emitIn(int(e.DB), "DEL", e.Key)
	case commit.Rename:
		t.rename(e)
	case commit.Flush:
		if e.DB == commit.AllDatabases {
			t.emit("FLUSHALL")
		} else {
			t.emitIn(int(e.DB), "FLUSHDB")
		}
	case commit.Library:
		if len(e.Value) == 0 {
			t.emit("FUNCTION", []byte("DELETE"), e.Key)
		} else {
			t.emit("FUNCTION", []byte("LOAD"), []byte("REPLACE"), e.Value)
		}
	default: // the rest change no data, or occur only in a cluster
	}
	return nil
}

func (t *translator) put(e *commit.Effect) {
	switch kind := kv.Kind(e.Kind); {
	case kind == kv.String && e.Deadline == 0:
		t.emitIn(int(e.DB), "SET", e.Key, e.Value)
	case kind == kv.String:
		t.emitIn(int(e.DB), "SET", e.Key, e.Value, []byte("PXAT"), decimal(e.Deadline))
	case kind == kv.Stream:
		t.stream.put = *e
		t.stream.cell.Load(stream.Type, e.Value)
	default:
		t.emitIn(int(e.DB), "DEL", e.Key)
		if kinds.Type(kind).Build(e.Key, e.Value, t.emit); e.Deadline != 0 {
			t.retime(e)
		}
	}
}

func (t *translator) endStream() {
	if e := &t.stream.put; e.Op == commit.Put {
		t.restore(int(e.DB), e.Key, e.Deadline, &t.stream.cell)
		t.stream = wholeStream{}
	}
}

func (t *translator) patch(e *commit.Effect) error {
	t.use(int(e.DB))
	if kv.Kind(e.Kind) == kv.String {
		return t.patchString(e)
	}
	before, emit := t.commands, value.Emit(t.emit)
	if t.undoing && kv.Kind(e.Kind) == kv.Stream {
		emit = t.noteClaims(e)
	}
	err := kinds.Type(e.Kind).Describe(e.Key, e.Value, emit)
	// A replica drops a key, and its deadline, if one command empties it before the next refills it.
	if t.commands-before > 1 && e.Deadline != 0 && !e.IsPiece() {
		t.retime(e)
	}
	return err
}

func (t *translator) patchString(e *commit.Effect) error {
	switch offset, data, err := kv.CutStringPatch(e.Value); {
	case err != nil:
		return err
	case len(data) > 0:
		t.emit("SETRANGE", e.Key, decimal(int64(offset)), data)
	case offset > 0: // it only pads, which SETRANGE will not do
		t.emit("BITFIELD", e.Key, []byte("INCRBY"), []byte("u8"), decimal(8*int64(offset-1)), []byte("0"))
	}
	return nil
}

func (t *translator) retime(e *commit.Effect) {
	if e.Deadline == 0 {
		t.emitIn(int(e.DB), "PERSIST", e.Key)
	} else {
		t.emitIn(int(e.DB), "PEXPIREAT", e.Key, decimal(e.Deadline))
	}
}

// rename leaves the source to the Delete that follows.
func (t *translator) rename(e *commit.Effect) {
	switch db, source, _ := e.Source(); {
	case db == int(e.DB):
		t.emitIn(db, "RENAME", source, e.Key)
	case bytes.Equal(source, e.Key):
		t.emitIn(int(e.DB), "DEL", e.Key)
		t.emitIn(db, "MOVE", source, decimal(int64(e.DB)))
	default:
		t.emitIn(db, "COPY", source, e.Key, []byte("DB"), decimal(int64(e.DB)), []byte("REPLACE"))
	}
}

func (t *translator) use(db int) {
	if !t.selected || t.db != db {
		t.out = appendCommand(t.out, "SELECT", decimal(int64(db)))
		t.db, t.selected = db, true
	}
}

func (t *translator) emitIn(db int, name string, args ...[]byte) {
	t.use(db)
	t.emit(name, args...)
}

func (t *translator) emit(name string, args ...[]byte) {
	if t.plainHashes && (name == "HPEXPIREAT" || name == "HPERSIST") {
		return
	}
	if t.commands++; t.commands == 1 {
		t.start = len(t.out)
	}
	if t.increment != nil && (name == "SET" || name == "HSET" || name == "ZADD") {
		t.out = appendCommand(t.out, "PING", append([]byte(kv.IncrementNotePrefix), t.increment...))
	}
	t.timedFields = t.timedFields || name == "HPEXPIREAT"
	t.out = appendCommand(t.out, name, args...)
}

func appendCommand(dst []byte, name string, args ...[]byte) []byte {
	dst = appendBulk(appendHeader(dst, '*', 1+len(args)), name)
	for _, arg := range args {
		dst = appendBulk(dst, arg)
	}
	return dst
}

func appendBulk[T string | []byte](dst []byte, text T) []byte {
	return append(append(appendHeader(dst, '$', len(text)), text...), "\r\n"...)
}

func appendHeader(dst []byte, mark byte, n int) []byte {
	return append(strconv.AppendInt(append(dst, mark), int64(n), 10), "\r\n"...)
}

func decimal(n int64) []byte { return strconv.AppendInt(make([]byte, 0, 20), n, 10) }
