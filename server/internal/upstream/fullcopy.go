package upstream

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

// markSize is the length of the mark around a diskless payload.
const markSize = 40

// A payload says where the RDB file of a full copy ends.
//
//	"$" size CRLF rdb  |  "$EOF:" mark CRLF rdb mark
type payload struct {
	size int64 // -1 if there is a mark
	mark string
}

func parsePayload(header string) (p payload, ok bool) {
	if mark, diskless := strings.CutPrefix(header, "$EOF:"); diskless {
		return payload{size: -1, mark: mark}, len(mark) == markSize
	}
	digits, ok := strings.CutPrefix(header, "$")
	size, err := strconv.ParseUint(digits, 10, 63)
	return payload{size: int64(size)}, ok && err == nil
}

// read passes the file to v, and leaves in at the start of the stream.
func (p payload) read(in *bufio.Reader, now time.Time, v rdb.Visitor) error {
	size, err := rdb.Read(in, now, v)
	if err != nil {
		return err
	}
	mark := make([]byte, len(p.mark))
	if _, err := io.ReadFull(in, mark); err != nil {
		return err
	}
	if string(mark) != p.mark || p.mark == "" && size != p.size {
		return errors.New("its data does not end where the primary said")
	}
	return nil
}

// takeCopy makes the data that of the primary at a position, and returns that with its database.
func (c *connection) takeCopy(at kv.Position) (kv.Position, error) {
	c.enter(stats.LinkWaiting)
	header, err := readLine(c.in)
	if err != nil {
		return at, err
	}
	p, ok := parsePayload(header)
	if !ok {
		return at, fmt.Errorf("the primary sent %s in its place", c.quote(header))
	}
	if err := c.beginCopy(p.size); err != nil {
		return at, err
	}
	c.log.Info("taking a full copy of the primary; the history stays")
	began := time.Now()
	v := copyVisitor{connection: c, copy: c.applier.BeginCopy()}
	if err := p.read(c.in, time.Unix(0, c.now()), &v); err != nil {
		v.copy.Abort()
		if errors.Is(err, rdb.ErrUnsupported) || errors.Is(err, rdb.ErrForeignType) {
			err = fatalError{err}
		}
		return at, err
	}
	at.DB = v.streamDB
	if err := v.copy.Finish(at); err != nil {
		return at, err
	}
	c.marks.any = c.Engine.DB.Store().CountUnfollowed() > 0
	for _, source := range v.scripts {
		if err := c.applier.Apply(words("script", "load", source)); err != nil {
			c.log.Warn("left out a script of the primary", "error", err)
		}
	}
	c.edit(func(s *stats.Link) { s.FullCopies++ })
	c.log.Info("applied the full copy", "keys", v.keys, "offset", at.Offset, "took", time.Since(began))
	return at, nil
}

// A copyVisitor implements rdb.Visitor.
type copyVisitor struct {
	*connection
	copy     *engine.Copy
	keys     int64
	streamDB int
	scripts  []string // Redis 6.2 may call them in its stream
}

func (v *copyVisitor) Aux(name, value string) error {
	switch name {
	case "lua":
		v.scripts = append(v.scripts, value)
	case rdb.YoreAux: // it comes before the keys
		return v.Engine.DB.SkipVersions("the primary is a Yore, whose clients may come here with its versions")
	case "repl-stream-db":
		db, _ := strconv.Atoi(value) // without one, the stream starts with SELECT
		v.streamDB = max(db, 0)
		return v.checkDatabase(v.streamDB)
	}
	return nil
}

func (v *copyVisitor) Entry(e *kv.Entry) error {
	if err := v.checkDatabase(e.DB); err != nil {
		return err
	}
	v.keys++
	return v.copy.Put(e)
}

func (v *copyVisitor) Library(source string) error { return v.copy.Library(source) }

func (v *copyVisitor) Skip(reason error) error {
	fault, ok := errors.AsType[*rdb.Fault](reason)
	if !ok || !errors.Is(reason, rdb.ErrForeignType) {
		v.marks.warnOnce("left out a part of the primary's data", reason)
		return nil
	}
	if err := v.checkDatabase(fault.DB); err != nil {
		return err
	}
	return v.marks.mark(fault.DB, fault.Reason, fault.Key)
}

func (l *link) checkDatabase(db int) error {
	if n := l.Engine.Settings().Databases; db >= n {
		return fatalError{fmt.Errorf("the primary uses database %d, but the setting databases is %d: give it the primary's value", db, n)}
	}
	return nil
}

func words(texts ...string) [][]byte {
	argv := make([][]byte, len(texts))
	for i, text := range texts {
		argv[i] = []byte(text)
	}
	return argv
}
