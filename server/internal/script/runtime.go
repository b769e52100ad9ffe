// Package script runs EVAL's scripts and FCALL's functions. It knows the table
// "redis" and how replies and Lua's values stand for each other. It leaves
// commands, limits and access to its [Host].
//
// Scripts run one at a time, so a server needs two interpreters however many
// clients it has: one for scripts, and one whose closures are the functions.
package script

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	glua "github.com/yuin/gopher-lua"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/server/internal/lua"
)

// A Host is the server, as one run of a program sees it.
type Host interface {
	// Call runs a command and returns its reply in that protocol, valid until the
	// next Call. If there is an error, the run must end with it.
	Call(argv [][]byte, protocol int) (*resp.Writer, error)
	// Permits reports whether there is such a command, and whether the user may run it.
	Permits(argv [][]byte) (known, allowed bool)
	// NoteError is told of each error that the program raises or has in its result. counted says that
	// it is the reply of a Call.
	NoteError(text string, counted bool)
	// Poll is called every few thousand instructions. An error ends the run.
	Poll() error
}

// An Error is worded as a reply, so it starts with its code.
type Error string

func (e Error) Error() string { return string(e) }

func errorf(format string, args ...any) error { return Error("ERR " + fmt.Sprintf(format, args...)) }

// A Program is a script or a function.
type Program struct {
	Name        string // a script's is its SHA-1
	Description *string
	Flags       Flags
	// Declared is false for a script without a shebang, whose needs show only as it runs.
	Declared bool
	Library  *Library // nil for a script

	proto *glua.FunctionProto // of a script
	fn    *glua.LFunction
	in    *interpreter // that fn belongs to
}

// A Runtime holds a server's scripts and functions. It is for one goroutine at a time.
type Runtime struct {
	log       *slog.Logger
	cache     cache
	libraries libraryCache
	scripts   *interpreter // nil until needed
	functions *interpreter // likewise
}

// New returns an empty runtime. redis.log writes to log.
func New(log *slog.Logger) *Runtime { return &Runtime{log: log} }

// An interpreter is a VM and the state of the run that it is in.
type interpreter struct {
	context.Context // never cancelled: the VM asks Err

	vm  *lua.VM
	log *slog.Logger
	api glua.LValue // the table "redis"

	host     Host
	poll     func() error
	stopped  error // from the host; the interpreter is then not used again
	protocol int   // of redis.call
	argv     [][]byte
	text     []byte // what argv points into
}

func (r *Runtime) newInterpreter() *interpreter {
	in := &interpreter{Context: context.Background(), vm: lua.New(), log: r.log}
	in.api = lua.ReadOnly(in.runningAPI())
	in.vm.Define("redis", in.api)
	return in
}

// Err implements context.Context.
func (in *interpreter) Err() error {
	switch {
	case in.stopped != nil:
	case in.host != nil:
		in.stopped = in.host.Poll()
	default:
		in.stopped = in.poll()
	}
	return in.stopped
}

// Run runs p and writes what it returns to out. p is valid until the runtime's
// next use. The error is an Error or one of the host's.
func (r *Runtime) Run(p *Program, keys, args [][]byte, host Host, out *resp.Writer) error {
	var result glua.LValue
	var err error
	in := r.interpreterFor(p)
	in.host, in.protocol = host, 2
	if p.Library != nil {
		result, err = in.vm.Call(in, p.fn, in.vm.Strings(keys), in.vm.Strings(args))
	} else {
		in.vm.Set("KEYS", in.vm.Strings(keys))
		in.vm.Set("ARGV", in.vm.Strings(args))
		result, err = in.vm.Call(in, p.fn)
		in.vm.Set("KEYS", glua.LFalse) // lets go of them, and keeps their slots
		in.vm.Set("ARGV", glua.LFalse)
	}
	in.host = nil
	if in.stopped != nil {
		r.discard(in)
		return in.stopped
	}
	if raised, ok := errors.AsType[*lua.Error](err); ok {
		text := errorText(raised.Value)
		host.NoteError(text, isCounted(raised.Value))
		if raised.Source == "" {
			return Error(text + " script: " + p.Name)
		}
		return Error(fmt.Sprintf("%s script: %s, on @%s:%d.", text, p.Name, strings.TrimPrefix(raised.Source, "@"), raised.Line))
	}
	if err != nil {
		return err
	}
	return writeResult(out, result, in.protocol, host)
}

func (r *Runtime) interpreterFor(p *Program) *interpreter {
	if p.Library != nil {
		return p.in
	}
	if r.scripts == nil {
		r.scripts = r.newInterpreter()
	}
	if p.in != r.scripts {
		p.in, p.fn = r.scripts, r.scripts.vm.Load(p.proto)
	}
	return p.in
}

// discard drops an interpreter that was stopped half way.
func (r *Runtime) discard(in *interpreter) {
	in.vm.Close()
	if in == r.scripts {
		r.scripts = nil
		for _, entry := range r.cache.entries {
			entry.in, entry.fn = nil, nil
		}
	} else {
		r.functions, r.libraries = nil, libraryCache{}
	}
}

// errorText words a value that was raised.
func errorText(v glua.LValue) string {
	if t, ok := v.(*lua.Table); ok {
		if text, ok := toText(t.RawGetString("err")); ok {
			return text
		}
		return "ERR unknown error"
	}
	if text, ok := toText(v); ok {
		return "ERR " + text
	}
	if v == glua.LNil || v.Type() == glua.LTBool {
		return "ERR " + v.String()
	}
	return "ERR " + v.Type().String()
}

// toText accepts strings and numbers, as Lua's own libraries do.
func toText(v glua.LValue) (string, bool) {
	switch v := v.(type) {
	case glua.LString:
		return string(v), true
	case glua.LNumber:
		return lua.FormatNumber(float64(v)), true
	}
	return "", false
}
