package hashcmd

import (
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/server/internal/command"
)

// options are those of HGETEX and HSETEX. They may come before the fields or after them.
type options struct {
	fields     [][]byte // with their values, for HSETEX
	deadline   deadline
	timed      bool // deadline is set
	noDeadline bool // PERSIST or KEEPTTL
	fnx, fxx   bool
}

func timeFormat(word []byte) (f command.TimeFormat, ok bool) {
	switch {
	case command.IsWord(word, "ex"):
		return command.InSeconds, true
	case command.IsWord(word, "px"):
		return command.InMillis, true
	case command.IsWord(word, "exat"):
		return command.AtSecond, true
	case command.IsWord(word, "pxat"):
		return command.AtMilli, true
	}
	return f, false
}

// A grammar is what tells the arguments of HGETEX from those of HSETEX.
type grammar struct {
	width                 int    // arguments for each field
	keyword               string // the alternative to a deadline
	errTwice              error
	errCount, errMismatch error
}

var (
	getGrammar = grammar{
		width: 1, keyword: "persist", errCount: errFieldCount, errMismatch: errFieldMismatch,
		errTwice: command.Error("ERR Only one of EX, PX, EXAT, PXAT or PERSIST arguments can be specified"),
	}
	setGrammar = grammar{
		width: 2, keyword: "keepttl", errCount: command.Error("ERR invalid number of fields"),
		errMismatch: command.Error("ERR wrong number of arguments for 'hsetex' command"),
		errTwice:    command.Error("ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified"),
	}
)

func (g *grammar) parse(c *command.Call, args [][]byte) (o options, err error) {
	for len(args) > 0 && err == nil {
		args, err = g.parseOption(c, &o, args)
	}
	if err == nil && o.fields == nil {
		err = errNoFields
	}
	return o, err
}

// parseOption reads the first option, or the fields, and returns the arguments that follow.
func (g *grammar) parseOption(c *command.Call, o *options, args [][]byte) (rest [][]byte, err error) {
	word, rest := args[0], args[1:]
	f, isTime := timeFormat(word)
	fnx, fxx := command.IsWord(word, "fnx"), command.IsWord(word, "fxx")
	switch {
	case command.IsWord(word, "fields") && o.fields == nil && len(rest) > 0:
		n, ok := number.ParseInt(rest[0])
		if rest = rest[1:]; !ok || n < 1 {
			return nil, g.errCount
		}
		if n > int64(len(rest)/g.width) {
			return nil, g.errMismatch
		}
		o.fields, rest = rest[:int(n)*g.width], rest[int(n)*g.width:]
	case isTime && len(rest) > 0, command.IsWord(word, g.keyword):
		if o.timed || o.noDeadline {
			return nil, g.errTwice
		}
		if o.timed, o.noDeadline = isTime, !isTime; isTime {
			o.deadline, err = parseDeadline(c, f, rest[0])
			rest = rest[1:]
		}
	case g == &setGrammar && (fnx || fxx):
		if o.fnx || o.fxx {
			return nil, command.Error("ERR Only one of FXX or FNX arguments can be specified")
		}
		o.fnx, o.fxx = fnx, fxx
	case o.fields != nil:
		return nil, g.errMismatch
	case g == &setGrammar:
		return nil, command.Errorf("unknown argument: %s", command.Truncate(word, command.MaxQuoted))
	default:
		return nil, errNoFields
	}
	return rest, err
}

// writeValues answers with the values of fields that the caller is about to change, and returns an
// error if that reply is too large. If they are to be deleted, a field that is named again is null.
func writeValues(c *command.Call, h hash.Hash, fields [][]byte, deleting bool) error {
	c.Out.Array(len(fields))
	taken := make(map[string]bool)
	for i, name := range fields {
		val, found := h.Get(name)
		c.BulkOrNull(val, found && !taken[string(name)])
		if found && deleting && i < len(fields)-1 {
			taken[string(name)] = true
		}
	}
	return c.CheckReply()
}

func hgetdel(c *command.Call, args [][]byte) error {
	h, err := editHash(c, args[0])
	if err != nil {
		return err
	}
	fields, err := parseFields(args[1:], errFieldCount)
	if err != nil {
		return err
	}
	if err := writeValues(c, h, fields, true); err != nil {
		return err
	}
	for _, name := range fields {
		h.Delete(name)
	}
	return nil
}

func hgetex(c *command.Call, args [][]byte) error {
	h, err := editHash(c, args[0])
	if err != nil {
		return err
	}
	o, err := getGrammar.parse(c, args[1:])
	if err != nil {
		return err
	}
	if c.NameEvent(o.deadline.event()); o.noDeadline {
		c.NameEvent("hpersist")
	}
	if err := writeValues(c, h, o.fields, o.deadline.passed); err != nil {
		return err
	}
	if o.timed || o.noDeadline {
		for _, name := range o.fields {
			o.deadline.apply(h, name) // for PERSIST it is 0
		}
	}
	return nil
}

func hsetex(c *command.Call, args [][]byte) error {
	h, err := editHash(c, args[0])
	if err != nil {
		return err
	}
	o, err := setGrammar.parse(c, args[1:])
	if err != nil {
		return err
	}
	for i := 0; i < len(o.fields) && (o.fnx || o.fxx); i += 2 {
		if _, found := h.Get(o.fields[i]); found != o.fxx {
			c.Out.Int(0)
			return nil
		}
	}
	for i := 0; i < len(o.fields); i += 2 {
		if name, val := o.fields[i], o.fields[i+1]; o.noDeadline {
			setKeepingDeadline(h, name, val)
		} else {
			h.Set(name, val)
		}
	}
	if o.timed {
		for i := 0; i < len(o.fields); i += 2 {
			o.deadline.apply(h, o.fields[i])
		}
		c.Notify(c.Cmd.Event, args[0])
		c.Notify(command.HashEvent(o.deadline.event()), args[0])
	}
	c.Out.Int(1)
	return nil
}

func setKeepingDeadline(h hash.Hash, name, val []byte) {
	var old hash.Field
	if h.Span().Timed() {
		old, _ = h.Find(name)
	}
	if h.Set(name, val); old.Deadline != 0 {
		h.SetDeadline(name, old.Deadline)
	}
}
