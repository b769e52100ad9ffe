package script

import (
	"errors"
	"fmt"
	"math"
	"strings"

	glua "github.com/yuin/gopher-lua"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/server/internal/lua"
)

// A table may hold itself, or one table many times over, so a small result can
// stand for an endless reply.
const (
	maxDepth = 1000
	maxBytes = 1 << 30

	errTooDeep  Error = "ERR reached lua stack limit"
	errTooLarge Error = "ERR a script's reply may take at most 1 GB"
)

// measureFrom is the size at which a result is set aside and measured, so that no more of it is
// built if it would pass a limit.
const measureFrom = 1 << 20

var errPaused = errors.New("the result must be measured")

// A resultWriter turns a Lua value into a reply. It ignores metatables, so it
// runs no Lua.
type resultWriter struct {
	out      *resp.Writer
	start    int
	protocol int // the script's own, which decides what booleans mean
	pauseAt  int // the size at which to stop with errPaused
	err      error

	host Host
	// A result may be written more than once. The host hears of each error in it only the first time.
	errorsWritten, errorsNoted int
}

func writeResult(out *resp.Writer, v glua.LValue, protocol int, host Host) error {
	w := resultWriter{out: out, start: out.Len(), protocol: protocol, pauseAt: measureFrom, host: host}
	if w.result(v); !errors.Is(w.err, errPaused) {
		return w.err
	}
	out.Truncate(w.start)
	w.err, w.pauseAt = nil, math.MaxInt
	out.Expect(func() { w.result(v) })
	w.result(v)
	return w.err
}

func (w *resultWriter) result(v glua.LValue) {
	w.errorsWritten = 0
	w.value(v, 0)
}

// truncate converts as x86 does, on every machine.
func truncate(f float64) int64 {
	if math.Abs(f) < 1<<63 {
		return int64(f)
	}
	return math.MinInt64
}

func (w *resultWriter) value(v glua.LValue, depth int) {
	switch {
	case w.err != nil || w.out.Overflowed():
		return
	case depth > maxDepth:
		w.err = errTooDeep
		return
	case w.out.Len()-w.start > maxBytes:
		w.err = errTooLarge
		return
	case w.out.Len()-w.start > w.pauseAt:
		w.err = errPaused
		return
	}
	switch v := v.(type) {
	case glua.LString:
		w.out.BulkString(string(v))
	case glua.LNumber:
		w.out.Int(truncate(float64(v)))
	case glua.LBool:
		switch {
		case w.protocol == 3:
			w.out.Bool(bool(v))
		case bool(v):
			w.out.Int(1)
		default:
			w.out.Null()
		}
	case *lua.Table:
		if !w.scalar(v) {
			w.collection(v, depth+1)
		}
	default:
		w.out.Null()
	}
}

// scalar writes t if it is tagged as a single value, and reports whether it was.
func (w *resultWriter) scalar(t *lua.Table) bool {
	if text, ok := t.RawGetString("err").(glua.LString); ok {
		w.out.Error(strings.TrimRight(string(text), "\r\n"))
		if w.errorsWritten++; w.errorsWritten > w.errorsNoted {
			w.errorsNoted++
			w.host.NoteError(string(text), isCounted(t))
		}
	} else if text, ok := t.RawGetString("ok").(glua.LString); ok {
		w.out.Status(string(text))
	} else if f, ok := t.RawGetString("double").(glua.LNumber); ok {
		w.out.Double(float64(f))
	} else if digits, ok := t.RawGetString("big_number").(glua.LString); ok {
		w.bigNumber(string(digits))
	} else if inner, ok := t.RawGetString("verbatim_string").(*lua.Table); ok {
		return w.verbatim(inner)
	} else {
		return false
	}
	return true
}

var oneLine = strings.NewReplacer("\r", " ", "\n", " ")

func (w *resultWriter) bigNumber(digits string) {
	if digits = oneLine.Replace(digits); w.out.Protocol() == 2 {
		w.out.BulkString(digits)
	} else {
		w.out.Raw([]byte("(" + digits + "\r\n"))
	}
}

func (w *resultWriter) verbatim(t *lua.Table) bool {
	format, hasFormat := t.RawGetString("format").(glua.LString)
	text, hasText := t.RawGetString("string").(glua.LString)
	switch {
	case !hasFormat || !hasText:
		return false
	case w.out.Protocol() == 2:
		w.out.BulkString(string(text))
	default:
		w.out.Raw(fmt.Appendf(nil, "=%d\r\n%s:%s\r\n", len(text)+4, string(format + "   ")[:3], string(text)))
	}
	return true
}

func (w *resultWriter) collection(t *lua.Table, depth int) {
	if pairs, ok := t.RawGetString("map").(*lua.Table); ok {
		w.out.Map(count(pairs))
		for k, v := pairs.Next(glua.LNil); k != glua.LNil; k, v = pairs.Next(k) {
			w.value(k, depth)
			w.value(v, depth)
		}
		return
	}
	if members, ok := t.RawGetString("set").(*lua.Table); ok {
		w.out.Set(count(members))
		for k, _ := members.Next(glua.LNil); k != glua.LNil; k, _ = members.Next(k) {
			w.value(k, depth)
		}
		return
	}
	n := 0
	for t.RawGet(glua.LNumber(n+1)) != glua.LNil {
		n++
	}
	w.out.Array(n)
	for i := range n {
		w.value(t.RawGet(glua.LNumber(i+1)), depth)
	}
}

func count(t *lua.Table) (n int) {
	for k, _ := t.Next(glua.LNil); k != glua.LNil; k, _ = t.Next(k) {
		n++
	}
	return n
}
