package lua

import (
	"context"
	"errors"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"

	glua "github.com/yuin/gopher-lua"
)

func newVM(t testing.TB) *VM {
	vm := New()
	t.Cleanup(vm.Close)
	return vm
}

func load(t testing.TB, vm *VM, source string) *glua.LFunction {
	t.Helper()
	proto, err := Compile("script", []byte(source))
	if err != nil {
		t.Fatal(err)
	}
	return vm.Load(proto)
}

func evaluate(t *testing.T, vm *VM, source string) string {
	t.Helper()
	result, err := vm.Call(t.Context(), load(t, vm, source))
	if err != nil {
		t.Fatalf("%s: %v", source, err)
	}
	return result.String()
}

func TestErrorCarriesValueAndLine(t *testing.T) {
	vm := newVM(t)
	vm.Define("refuse", vm.L.NewFunction(func(L *glua.LState) int { L.Error(glua.LTrue, 1); return 0 }))
	for source, want := range map[string]Error{
		"\nerror(false)":                   {glua.LFalse, "script", 2},
		"pcall(error)\n\nreturn refuse()":  {glua.LTrue, "script", 3},
		"local x\nlocal y = x.z\nreturn y": {glua.LString("script:2: attempt to index local 'x' (a nil value)"), "script", 2},
	} {
		_, err := vm.Call(t.Context(), load(t, vm, source))
		if got, ok := errors.AsType[*Error](err); !ok || *got != want {
			t.Errorf("%q: got %#v, want %#v", source, err, want)
		}
	}
}

func TestCancelStopsAnything(t *testing.T) {
	for _, source := range []string{
		"while true do end",
		"while true do pcall(function() while true do end end) end",
		"local function f() while true do end end xpcall(f, f)",
		"while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
		"return pcall(string.find, ('a'):rep(99), ('a*'):rep(30)..'b')",
		"table.insert({}, -2^31, 1)",
	} {
		vm := newVM(t)
		ctx, cancel := context.WithCancel(t.Context())
		vm.Define("cancel", vm.L.NewFunction(func(*glua.LState) int { cancel(); return 0 }))
		if _, err := vm.Call(ctx, load(t, vm, "cancel() "+source)); !errors.Is(err, context.Canceled) {
			t.Errorf("%s: %v", source, err)
		}
	}
}

func TestMemoryIsBounded(t *testing.T) {
	vm := newVM(t)
	vm.MemoryLimit = 8 << 20
	vm.Define("fetch", vm.L.NewFunction(func(L *glua.LState) int { Charge(L, 1<<27); return 0 }))
	for _, source := range []string{
		"fetch()",
		"return ('x'):rep(2^30)",
		"return ('x'):rep(2^27)",
		"local s = 'x' for i=1,28 do s = s..s end",
		"local t = {} for i=1,2^21 do t = {t} end",
		"pcall(function() local t = {} for i=1,2^21 do t = {t} end end) return 1",
		"local t = {} for i=1,2^21 do t[i] = true end",
		"local t = {} for i=1,2^21 do t[-i] = true end",
		"local t, s = {}, ('x'):rep(2^20) for i=1,200 do t[i] = s end return table.concat(t)",
		"local s = ('x'):rep(2^14) return s:gsub('.', s)",
		"local t = {('x'):rep(2^10)} for i=1,18 do t = {t,t} end return cjson.encode(t)",
		"local t = {} for i=1,2000 do t[i] = coroutine.create(function() end) end",
	} {
		runtime.GC()
		if _, err := vm.Call(t.Context(), load(t, vm, source)); err == nil || !strings.HasPrefix(err.Error(), "not enough memory") {
			t.Errorf("%s: %v", source, err)
		}
	}
	if got := evaluate(t, vm, "local n = 0 for i=1,64 do n = n + #('x'):rep(2^20) end return n/2^20"); got != "64" {
		t.Errorf("a script that makes only garbage gave %s", got)
	}
}

func TestLongStringsMakePollsFrequent(t *testing.T) {
	vm, rounds := newVM(t), 0
	ctx, cancel := context.WithCancel(t.Context())
	vm.Define("count", vm.L.NewFunction(func(*glua.LState) int { rounds++; cancel(); return 0 }))
	_, err := vm.Call(ctx, load(t, vm, "local s = ('x'):rep(2^25) while s == s do count() end"))
	if err == nil || rounds > 50 {
		t.Errorf("compared the string %d times; %v", rounds, err)
	}
}

func TestRunawayRunsDoNotAddUp(t *testing.T) {
	vm := newVM(t)
	vm.MemoryLimit = 8 << 20
	runtime.GC()
	before := heapSize()
	if _, err := vm.Call(t.Context(), load(t, vm, "local t = {} while true do t = {t} end")); err == nil {
		t.Fatal("the run ended without an error")
	}
	if left := heapSize() - before; left > 2<<20 {
		t.Errorf("the run left %d bytes in the heap", left)
	}
}

func TestPiecesDoNotKeepTheirStrings(t *testing.T) {
	vm := newVM(t)
	vm.MemoryLimit = 8 << 20
	for _, piece := range []string{
		"(s..i):sub(-3)", "('id'..s):match('^%a%a')", "('id'..s):match('^(%a)')", "struct.unpack('c2', s..i)",
		`cjson.decode('["id","'..s..'"]')[1]`, "cmsgpack.unpack(cmsgpack.pack{'id', s})[1]",
	} {
		evaluate(t, vm, "local t, s = {}, ('x'):rep(2^18) for i=1,100 do t[i] = "+piece+" end return #t")
	}
}

func TestRunStaysUnderTheRuntimesLimit(t *testing.T) {
	vm := newVM(t)
	runtime.GC()
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(int64(heapSize()) + 64<<20))
	_, err := vm.Call(t.Context(), load(t, vm, "return #('x'):rep(2^26)"))
	if err == nil || !strings.HasPrefix(err.Error(), "not enough memory: the script needs more than") {
		t.Errorf("64 MB: %v", err)
	}
	if got := evaluate(t, vm, "return #('x'):rep(2^24)/2^20"); got != "16" {
		t.Errorf("16 MB: %s", got)
	}
}

func TestRunsLeaveNothingBehind(t *testing.T) {
	const probe = "return cjson.encode(math.pi)..math.random(1e6)"
	want := evaluate(t, newVM(t), probe)
	vm, goroutines := newVM(t), runtime.NumGoroutine()
	evaluate(t, vm, `cjson.encode_number_precision(2) math.randomseed(7) math.random()
		coroutine.create(function() end)
		coroutine.wrap(function() while true do pcall(coroutine.yield) end end)()`)
	if got := evaluate(t, vm, probe); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if now := runtime.NumGoroutine(); now > goroutines {
		t.Errorf("%d goroutines grew to %d", goroutines, now)
	}
}

func TestReplacedLibraryLeavesNoFields(t *testing.T) {
	vm := newVM(t)
	vm.Define("api", ReadOnly(library{"old": baseType}.table(vm.L)))
	vm.Define("api", ReadOnly(library{"new": baseType}.table(vm.L)))
	if got := evaluate(t, vm, "return type(api.old)..' '..type(api.new)"); got != "nil function" {
		t.Errorf("got %s", got)
	}
}

func TestBytecodeIsRefused(t *testing.T) {
	if got := evaluate(t, newVM(t), `return loadstring('\27Lua') == nil and not pcall(string.dump, function() end)`); got != "true" {
		t.Error("bytecode was made or loaded")
	}
}

func TestDeepInputIsRefused(t *testing.T) {
	for _, source := range []string{"return 1" + strings.Repeat("+1", 1e5), "f" + strings.Repeat("()", 1e5), strings.Repeat("do ", 1e5)} {
		if _, err := Compile("script", []byte(source)); err == nil {
			t.Errorf("%.20s... compiled", source)
		}
	}
	vm := newVM(t)
	for _, source := range []string{
		`cmsgpack.unpack(('\145'):rep(1e5)..'\1')`,
		`cjson.decode_max_depth(1e9) cjson.decode(('['):rep(1e5)..(']'):rep(1e5))`,
		`('a'):rep(1e5):find(('a?'):rep(1e5))`,
		`local function f() return coroutine.wrap(f)() end f()`,
		`local function f() ('a'):gsub('a', f) end f()`,
	} {
		if got := evaluate(t, vm, "return pcall(function() "+source+" end)"); got != "false" {
			t.Errorf("%s succeeded", source)
		}
	}
}

// fuzzScript feeds two strings to a script, which must return true.
func fuzzScript(f *testing.F, source string) {
	vm := newVM(f)
	fn := load(f, vm, `local function try(...)
		local ok, result = pcall(...)
		assert(ok or not result:find('runtime error', 1, true), result)
		return ok, result
	end
	local a, b = ...
	`+source)
	f.Fuzz(func(t *testing.T, a, b string) {
		if len(a) > 64 || len(b) > 16 {
			t.Skip()
		}
		if result, err := vm.Call(t.Context(), fn, glua.LString(a), glua.LString(b)); result != glua.LTrue {
			t.Fatal(result, err)
		}
	})
}

func FuzzDecoders(f *testing.F) {
	f.Add(`{"a":[1e3,"\ud83d\ude00",null]}`, ">Bc0s")
	f.Add("\x92\xa1a\x81\x01\xcd\x01\x00", "!4bi3d")
	fuzzScript(f, `try(cjson.decode, a) try(cmsgpack.unpack, a) try(struct.unpack, b, a) try(string.format, b, #a, a)
		return cmsgpack.unpack(cmsgpack.pack(a)) == a and cjson.decode(cjson.encode(a)) == a`)
}

func FuzzPatterns(f *testing.F) {
	f.Add("a(b)c 12", "(%b())[^%d]-%1?")
	f.Add("one two", "%f[%w]().*$")
	fuzzScript(f, `local ok, same = try(string.gsub, a, b, '%0') try(string.match, a, b) return not ok or same == a`)
}

func FuzzCompile(f *testing.F) {
	f.Add(readFile(f, "testdata/show.lua"))
	f.Fuzz(func(t *testing.T, source string) {
		if _, err := Compile("script", []byte(source)); err != nil && !strings.HasPrefix(err.Error(), "script:") {
			t.Fatal(err)
		}
	})
}

func BenchmarkRateLimiter(b *testing.B) {
	vm := newVM(b)
	vm.Define("server", ReadOnly(library{"call": func(L *glua.LState) int { return pushInt(L, 3) }}.table(vm.L)))
	fn := load(b, vm, `local name, limit, window = ...
		local key = name .. ':' .. math.floor(1700000000 / tonumber(window))
		local count = server.call('INCR', key)
		if count == 1 then server.call('EXPIRE', key, window) end
		return {count <= tonumber(limit) and 1 or 0, limit - count}`)
	args := []glua.LValue{glua.LString("user"), glua.LString("100"), glua.LString("60")}
	b.ReportAllocs()
	for b.Loop() {
		if _, err := vm.Call(b.Context(), fn, args...); err != nil {
			b.Fatal(err)
		}
	}
}
