package script

import (
	"log/slog"
	"maps"
	"math"
	"slices"
	"strings"

	glua "github.com/yuin/gopher-lua"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/version"
	"github.com/yoredb/yore/server/internal/lua"
)

const (
	// maxArguments bounds the strings that a script gives to one command.
	maxArguments = 1 << 30
	// maxNumberText is enough room for any number as an argument.
	maxNumberText = 24
	// maxKeptText bounds the room for arguments that is kept between calls.
	maxKeptText = 64 << 10
)

var logLevels = [...]slog.Level{slog.LevelDebug, settings.LevelVerbose, slog.LevelInfo, slog.LevelWarn}

// commonAPI returns functions together with what "redis" holds at all times.
func (in *interpreter) commonAPI(functions map[string]glua.LGFunction) *lua.Table {
	L, t := in.vm.L, lua.NewTable(0)
	functions["log"] = in.writeLog
	for _, name := range slices.Sorted(maps.Keys(functions)) {
		t.RawSetString(L, name, L.NewFunction(functions[name]))
	}
	for level, name := range []string{"LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"} {
		t.RawSetString(L, name, glua.LNumber(level))
	}
	t.RawSetString(L, "REDIS_VERSION", glua.LString(version.Redis))
	t.RawSetString(L, "REDIS_VERSION_NUM", glua.LNumber(version.RedisNumber))
	return t
}

// runningAPI returns "redis" as scripts and functions see it.
func (in *interpreter) runningAPI() *lua.Table {
	t := in.commonAPI(map[string]glua.LGFunction{
		"call":          func(L *glua.LState) int { return in.call(L, true) },
		"pcall":         func(L *glua.LState) int { return in.call(L, false) },
		"acl_check_cmd": in.checkCommand,
		"setresp":       in.setProtocol,
		"error_reply":   errorReply,
		"status_reply":  statusReply,
		"sha1hex":       sha1hex,
		"set_repl":      setReplication,
		// Effects are all that is ever recorded, and no debugger is ever attached.
		"replicate_commands": func(L *glua.LState) int { return give(L, glua.LTrue) },
		"breakpoint":         func(L *glua.LState) int { return give(L, glua.LFalse) },
		"debug":              func(*glua.LState) int { return 0 },
	})
	for name, bits := range map[string]int{"NONE": 0, "AOF": 1, "SLAVE": 2, "REPLICA": 2, "ALL": 3} {
		t.RawSetString(in.vm.L, "REPL_"+name, glua.LNumber(bits))
	}
	return t
}

func give(L *glua.LState, v glua.LValue) int {
	L.Push(v)
	return 1
}

// tagged returns {[tag] = v}, which is how Lua holds a reply that it has no type for.
func tagged(L *glua.LState, tag string, v glua.LValue) *lua.Table {
	t := lua.NewTable(1)
	t.RawSetString(L, tag, v)
	return t
}

func errorTable(L *glua.LState, text string) *lua.Table {
	return tagged(L, "err", glua.LString(text))
}

// countedField marks the error of a command that a script called, which the server has counted.
const countedField = "ignore_error_stats_update"

// isCounted reports whether v is such an error.
func isCounted(v glua.LValue) bool {
	t, ok := v.(*lua.Table)
	return ok && t.RawGetString(countedField) == glua.LTrue
}

// raise does not return. It avoids LState.Error, which detaches live closures
// from their variables.
func raise(L *glua.LState, err error) {
	L.Push(errorTable(L, err.Error()))
	L.Panic(L)
}

func require(L *glua.LState, ok bool, complaint string) {
	if !ok {
		raise(L, Error("ERR "+complaint))
	}
}

// command returns the arguments on L's stack, valid until it is next called.
func (in *interpreter) command(L *glua.LState) ([][]byte, error) {
	if L.GetTop() == 0 {
		return nil, errorf("Please specify at least one argument for this redis lib call")
	}
	size := 0
	for i := range L.GetTop() {
		text, _ := L.Get(i + 1).(glua.LString)
		if len(text) > maxArguments-size {
			return nil, errorf("the arguments of one command may take at most 1 GB")
		}
		size += len(text)
	}
	lua.Charge(L, size)
	argv, text := in.argv[:0], slices.Grow(in.text[:0], size+L.GetTop()*maxNumberText)
	for i := range L.GetTop() {
		start := len(text)
		switch v := L.Get(i + 1).(type) {
		case glua.LString:
			text = append(text, v...)
		case glua.LNumber:
			if f := float64(v); math.IsNaN(f) {
				text = append(text, lua.FormatNumber(f)...)
			} else {
				text = resp.AppendDouble(text, f)
			}
		default:
			return nil, errorf("Lua redis lib command arguments must be strings or integers")
		}
		argv = append(argv, text[start:len(text):len(text)])
	}
	if in.argv, in.text = argv, text; cap(text) > maxKeptText {
		in.argv, in.text = nil, make([]byte, 0, 256)
	}
	return argv, nil
}

// call is redis.call if raises is set, and otherwise redis.pcall.
func (in *interpreter) call(L *glua.LState, raises bool) int {
	in.mustBeRunning(L)
	argv, err := in.command(L)
	if err != nil {
		if raises {
			raise(L, err)
		}
		return give(L, errorTable(L, err.Error()))
	}
	reply, err := in.host.Call(argv, in.protocol)
	if err != nil {
		in.stopped = err
		raise(L, err)
	}
	r := replyReader{L: L, Reader: reply.Reader(0)}
	failed := r.Peek() == '-'
	L.Push(r.value())
	if raises && failed {
		L.Panic(L)
	}
	return 1
}

// mustBeRunning keeps a script that caught its host's error from doing any more
// before the VM notices.
func (in *interpreter) mustBeRunning(L *glua.LState) {
	if in.stopped != nil {
		raise(L, in.stopped)
	}
	require(L, in.host != nil, "commands cannot be called while a library loads")
}

func (in *interpreter) checkCommand(L *glua.LState) int {
	in.mustBeRunning(L)
	argv, err := in.command(L)
	if err != nil {
		raise(L, err)
	}
	known, allowed := in.host.Permits(argv)
	require(L, known, "Invalid command passed to redis.acl_check_cmd()")
	return give(L, glua.LBool(allowed))
}

// integerArg returns 0 for an argument that is no number.
func integerArg(L *glua.LState) int64 {
	f, _ := lua.ToNumber(L.Get(1))
	return truncate(f)
}

func (in *interpreter) setProtocol(L *glua.LState) int {
	require(L, L.GetTop() == 1, "redis.setresp() requires one argument.")
	protocol := integerArg(L)
	require(L, protocol == 2 || protocol == 3, "RESP version must be 2 or 3.")
	in.protocol = int(protocol)
	return 0
}

// setReplication only checks its argument: a write that the log lacked would
// make the present and the past disagree.
func setReplication(L *glua.LState) int {
	require(L, L.GetTop() == 1, "redis.set_repl() requires two arguments.")
	require(L, integerArg(L)&^3 == 0, "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
	return 0
}

func (in *interpreter) writeLog(L *glua.LState) int {
	require(L, L.GetTop() >= 2, "redis.log() requires two arguments or more.")
	_, isNumber := lua.ToNumber(L.Get(1))
	require(L, isNumber, "First argument must be a number (log level).")
	level := integerArg(L)
	require(L, level >= 0 && level < int64(len(logLevels)), "Invalid debug level.")
	const maxLogged = 1024
	var words []string
	for i, room := 2, maxLogged; i <= L.GetTop() && room > 0; i++ {
		if text, ok := toText(L.Get(i)); ok {
			words = append(words, text[:min(len(text), room)])
			room -= len(text) + 1
		}
	}
	in.log.Log(in.Context, logLevels[level], "a script says", "text", strings.Join(words, " "))
	return 0
}

func sha1hex(L *glua.LState) int {
	require(L, L.GetTop() == 1, "wrong number of arguments")
	text, _ := toText(L.Get(1))
	lua.Charge(L, len(text))
	return give(L, glua.LString(digestOf([]byte(text)).String()))
}

const wrongArguments = "ERR wrong number or type of arguments"

func statusReply(L *glua.LState) int {
	if L.GetTop() != 1 || L.Get(1).Type() != glua.LTString {
		return give(L, errorTable(L, wrongArguments))
	}
	return give(L, tagged(L, "ok", L.Get(1)))
}

// errorReply takes the first of several words for the error's code.
func errorReply(L *glua.LState) int {
	text, ok := L.Get(1).(glua.LString)
	if L.GetTop() != 1 || !ok {
		return give(L, errorTable(L, wrongArguments))
	}
	lua.Charge(L, len(text))
	code, message, ok := strings.Cut(strings.TrimPrefix(string(text), "-"), " ")
	if !ok {
		code, message = "ERR", code
	}
	return give(L, errorTable(L, code+" "+strings.Trim(message, "\r\n")))
}
