package script

import (
	"errors"
	"strings"
	"time"

	glua "github.com/yuin/gopher-lua"

	"github.com/yoredb/yore/server/internal/lua"
)

const errLoadTimeout Error = "ERR FUNCTION LOAD timeout"

// A scope is the globals that a library's body sees while it loads. Its functions see all.
type scope uint8

const (
	// onlyRedis is Redis's rule, which a new library must follow.
	onlyRedis scope = iota
	// allGlobals is for a library that has been stored, perhaps by a release without that rule.
	allGlobals
)

// A registrar collects the functions of a library while it loads.
type registrar struct {
	in      *interpreter
	library *Library // nil afterwards, since the library may have kept register_function
	names   map[string]bool
}

// load runs a library's code. If that runs out of time, the library cache is emptied.
func (r *Runtime) load(source string, timeout time.Duration, sees scope) (*Library, error) {
	name, body, err := parseLibrary([]byte(source))
	if err != nil {
		return nil, err
	}
	proto, err := lua.Compile("user_function", body)
	if err != nil {
		return nil, errorf("Error compiling function: %v", err)
	}
	if r.functions == nil {
		r.functions = r.newInterpreter()
	}
	in, lib, began := r.functions, &Library{Name: name, Source: source}, time.Now()
	in.poll = func() error {
		if time.Since(began) > timeout {
			return errLoadTimeout
		}
		return nil
	}
	reg := &registrar{in: in, library: lib, names: make(map[string]bool)}
	api, restoreGlobals := lua.ReadOnly(in.commonAPI(map[string]glua.LGFunction{"register_function": reg.register})), func() {}
	if sees == onlyRedis {
		restoreGlobals = in.vm.HideGlobals()
		in.vm.RefuseUnknownFields(api)
	}
	in.vm.Define("redis", api)
	_, err = in.vm.Call(in, in.vm.Load(proto))
	restoreGlobals()
	in.vm.Define("redis", in.api)
	reg.library = nil

	if raised, ok := errors.AsType[*lua.Error](err); ok {
		err = Error(errorText(raised.Value))
	}
	if in.stopped != nil {
		r.discard(in)
	}
	switch {
	case err != nil:
		return nil, errorf("Error registering functions: %v", err)
	case len(lib.Functions) == 0:
		return nil, errorf("No functions registered")
	}
	return lib, nil
}

// register is redis.register_function.
func (reg *registrar) register(L *glua.LState) int {
	require(L, reg.library != nil, "redis.register_function can only be called on FUNCTION LOAD command")
	require(L, L.GetTop() == 1 || L.GetTop() == 2, "wrong number of arguments to redis.register_function")
	f := &Program{Declared: true, Library: reg.library, in: reg.in}
	var ok bool
	if L.GetTop() == 1 {
		readNamedArguments(L, f)
	} else {
		f.Name, ok = toText(L.Get(1))
		require(L, ok, "first argument to redis.register_function must be a string")
		f.fn, ok = L.Get(2).(*glua.LFunction)
		require(L, ok, "second argument to redis.register_function must be a function")
	}
	if !isName(f.Name) {
		raise(L, errBadName)
	}
	require(L, !reg.names[strings.ToLower(f.Name)], "Function already exists in the library")
	reg.names[strings.ToLower(f.Name)] = true
	reg.library.Functions = append(reg.library.Functions, f)
	return 0
}

func readNamedArguments(L *glua.LState, f *Program) {
	t, ok := L.Get(1).(*lua.Table)
	require(L, ok, "calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
	named := false
	for k, v := t.Next(glua.LNil); k != glua.LNil; k, v = t.Next(k) {
		key, ok := toText(k)
		require(L, ok, "named argument key given to redis.register_function is not a string")
		switch strings.ToLower(key) {
		case "function_name":
			f.Name, named = toText(v)
			require(L, named, "function_name argument given to redis.register_function must be a string")
		case "description":
			text, ok := toText(v)
			require(L, ok, "description argument given to redis.register_function must be a string")
			f.Description = &text
		case "callback":
			f.fn, ok = v.(*glua.LFunction)
			require(L, ok, "callback argument given to redis.register_function must be a function")
		case "flags":
			f.Flags = readFlags(L, v)
		default:
			raise(L, errorf("unknown argument given to redis.register_function"))
		}
	}
	require(L, named, "redis.register_function must get a function name argument")
	require(L, f.fn != nil, "redis.register_function must get a callback argument")
}

func readFlags(L *glua.LState, v glua.LValue) (flags Flags) {
	t, ok := v.(*lua.Table)
	require(L, ok, "flags argument to redis.register_function must be a table representing function flags")
	for i := 1; t.RawGetInt(i) != glua.LNil; i++ {
		name, _ := toText(t.RawGetInt(i))
		require(L, flags.add(strings.ToLower(name)), "unknown flag given")
	}
	return flags
}
