package streamcmd

import (
	"bytes"
	"cmp"
	"math"

	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/server/internal/command"
)

const (
	// An approximate trim that names no LIMIT removes as many entries as streamTrimBlocks full
	// blocks hold, or streamTrimLimit if blocks take any number.
	streamTrimBlocks = 100
	streamTrimLimit  = 10_000
	// maxStreamEntry bounds the bytes in one entry's fields, as in Redis.
	maxStreamEntry = 1 << 30
)

// streamOptions are those of XADD and XTRIM.
type streamOptions struct {
	trim           stream.Trim
	trims, limited bool
	hasRefs        bool
	onlyIfExists   bool
}

// parse returns the arguments from the first that is not an option.
func (o *streamOptions) parse(args [][]byte, adding bool) (rest [][]byte, err error) {
	for len(args) > 0 && err == nil {
		refs, isRefs := parseRefPolicy(args[0])
		switch word, more := args[0], len(args) > 1; {
		case isRefs && !o.hasRefs:
			o.trim.Refs, o.hasRefs, args = refs, true, args[1:]
		case more && (command.IsWord(word, "MAXLEN") || command.IsWord(word, "MINID")):
			args, err = o.parseThreshold(command.IsWord(word, "MAXLEN"), args[1:])
		case more && command.IsWord(word, "LIMIT"):
			o.trim.Limit, err = parseStreamAmount(args[1], "ERR The LIMIT argument must be >= 0.")
			o.limited, args = true, args[2:]
		case adding && command.IsWord(word, "NOMKSTREAM"):
			o.onlyIfExists, args = true, args[1:]
		default:
			return args, nil
		}
	}
	return args, err
}

func (o *streamOptions) parseThreshold(byLength bool, args [][]byte) (rest [][]byte, err error) {
	if o.trims {
		return nil, command.Error("ERR syntax error, MAXLEN and MINID options at the same time are not compatible")
	}
	if sign := args[0]; len(args) > 1 && (string(sign) == "~" || string(sign) == "=") {
		o.trim.Approximate, args = sign[0] == '~', args[1:]
	}
	o.trims, o.trim.MaxLen = true, -1
	if byLength {
		o.trim.MaxLen, err = parseStreamAmount(args[0], "ERR The MAXLEN argument must be >= 0.")
	} else {
		o.trim.MinID, err = parseStreamID(args[0])
	}
	return args[1:], err
}

func parseStreamAmount(arg []byte, negative command.Error) (int64, error) {
	n, err := command.ParseInt(arg)
	if n < 0 {
		return 0, negative
	}
	return n, err
}

// validate checks the options against one another. Redis records a trim with ~ as the exact
// trim that it came to, and leaves its LIMIT in place, which then means nothing.
func (o *streamOptions) validate(c *command.Call, adding bool) error {
	switch {
	case o.trim.Limit > 0 && !o.trims:
		return command.Error("ERR syntax error, LIMIT cannot be used without specifying a trimming strategy")
	case !adding && !o.trims:
		return command.Error("ERR syntax error, XTRIM must be called with a trimming strategy")
	case o.limited && !o.trim.Approximate && !c.Tx.Verbatim:
		return command.Error("ERR syntax error, LIMIT cannot be used without the special ~ option")
	}
	return nil
}

// trimStream trims s as the options say, and returns the number of entries removed.
func (o *streamOptions) trimStream(c *command.Call, s stream.Stream) int {
	if !o.limited {
		entries, _ := c.Caller.StreamBlockLimits()
		o.trim.Limit = cmp.Or(streamTrimBlocks*min(entries, math.MaxInt32), streamTrimLimit)
	}
	return s.Trim(o.trim)
}

// A newStreamID is XADD's ID argument: "*", "ms-*" or all of an ID.
type newStreamID struct {
	stream.ID
	autoMs, autoSeq bool
}

func parseNewStreamID(arg []byte) (id newStreamID, err error) {
	if string(arg) == "*" {
		return newStreamID{autoMs: true, autoSeq: true}, nil
	}
	if ms, ok := bytes.CutSuffix(arg, []byte("-*")); ok && bytes.IndexByte(ms, '-') < 0 {
		arg, id.autoSeq = ms, true
	}
	id.ID, err = parseStreamID(arg)
	return id, err
}

// after completes the ID for a stream whose last is given.
func (id newStreamID) after(last stream.ID, now int64) (stream.ID, error) {
	next, ok := last.Next()
	switch {
	case !ok:
		return next, command.Error("ERR The stream has exhausted the last possible ID, unable to add more items")
	case id.autoMs && uint64(now) > last.Ms:
		return stream.ID{Ms: uint64(now)}, nil
	case id.autoMs || id.autoSeq && id.Ms == next.Ms:
		return next, nil
	case !last.Less(id.ID):
		return next, command.Error("ERR The ID specified in XADD is equal or smaller than the target stream top item")
	}
	return id.ID, nil
}

// An xaddRequest is XADD's arguments after the key.
type xaddRequest struct {
	streamOptions
	id    newStreamID
	pairs [][]byte
}

func (r *xaddRequest) parse(c *command.Call, args [][]byte) error {
	rest, err := r.streamOptions.parse(args, true)
	if err == nil && len(rest) > 0 {
		r.pairs = rest[1:]
		r.id, err = parseNewStreamID(rest[0])
	}
	if err == nil {
		err = r.validate(c, true)
	}
	size := 0
	for _, b := range r.pairs {
		size += len(b)
	}
	switch {
	case err != nil:
		return err
	case len(r.pairs) == 0 || len(r.pairs)%2 != 0:
		return command.ErrArity(c.Cmd)
	case r.id == newStreamID{}:
		return command.Error("ERR The ID specified in XADD must be greater than 0-0")
	case size > maxStreamEntry:
		return command.Error("ERR Elements are too large to be stored")
	}
	return nil
}

func xadd(c *command.Call, args [][]byte) error {
	var r xaddRequest
	if err := r.parse(c, args[1:]); err != nil {
		return err
	}
	s, err := streamAt(c, args[0])
	if err != nil {
		return err
	}
	if r.onlyIfExists && !s.Exists() {
		c.Out.Null()
		return nil
	}
	id, err := r.id.after(s.Marks().Last, c.NowMilli())
	if err != nil {
		return err
	}
	var limits stream.BlockLimits
	limits.Entries, limits.Bytes = c.Caller.StreamBlockLimits()
	s.AddWithin(limits, id, r.pairs)
	c.Notify(command.StreamEvent("xadd"), args[0])
	if r.trims && r.trimStream(c, s) > 0 {
		c.Notify(command.StreamEvent("xtrim"), args[0])
	}
	writeStreamID(c, id)
	return nil
}

func xtrim(c *command.Call, args [][]byte) error {
	var o streamOptions
	rest, err := o.parse(args[1:], false)
	if err != nil {
		return err
	}
	if len(rest) > 0 {
		return command.ErrSyntax
	}
	if err := o.validate(c, false); err != nil {
		return err
	}
	s, err := streamAt(c, args[0])
	if err == nil {
		c.Out.Int(int64(o.trimStream(c, s)))
	}
	return err
}

func xdel(c *command.Call, args [][]byte) error {
	s, err := streamAt(c, args[0])
	if err != nil {
		return err
	}
	return countStreamIDs(c, s.Exists(), args[1:], s.Delete)
}

// countStreamIDs answers with the number of IDs for which do reports true. If possible is
// false, it answers 0 without parsing them.
func countStreamIDs(c *command.Call, possible bool, ids [][]byte, do func(stream.ID) bool) error {
	if !possible {
		ids = nil
	}
	if err := checkStreamIDs(ids); err != nil {
		return err
	}
	var n int64
	for _, arg := range ids {
		id, _ := parseStreamID(arg)
		n += command.OneIf(do(id))
	}
	c.Out.Int(n)
	return nil
}

// parseStreamMarks leaves Added negative, and MaxDeleted zero, if they are not given.
func parseStreamMarks(args [][]byte) (m stream.Marks, err error) {
	m.Added = -1
	m.Last, err = parseStreamID(args[0])
	for rest := args[1:]; len(rest) > 0 && err == nil; rest = rest[2:] {
		switch more := len(rest) > 1; {
		case more && command.IsWord(rest[0], "ENTRIESADDED"):
			m.Added, err = parseStreamAmount(rest[1], "ERR entries_added must be positive")
		case more && command.IsWord(rest[0], "MAXDELETEDID"):
			if m.MaxDeleted, err = parseStreamID(rest[1]); err == nil && m.Last.Less(m.MaxDeleted) {
				err = command.Error("ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id")
			}
		default:
			return m, command.ErrSyntax
		}
	}
	return m, err
}

func xsetid(c *command.Call, args [][]byte) error {
	m, err := parseStreamMarks(args[1:])
	if err != nil {
		return err
	}
	s, err := existingStream(c, args[0], command.ErrNoSuchKey)
	switch {
	case err != nil:
		return err
	case s.HasAfter(m.Last):
		return command.Error("ERR The ID specified in XSETID is smaller than the target stream top item")
	case m.Added < 0:
		m.Added = s.Marks().Added
	case m.Added < int64(s.Len()):
		return command.Error("ERR The entries_added specified in XSETID is smaller than the target stream length")
	}
	if m.MaxDeleted == (stream.ID{}) {
		m.MaxDeleted = s.Marks().MaxDeleted
	}
	s.SetMarks(m)
	c.Notify(command.StreamEvent("xsetid"), args[0])
	c.Out.OK()
	return nil
}
