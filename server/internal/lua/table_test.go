package lua

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	glua "github.com/yuin/gopher-lua"
)

// TestTableAgreesWithAMap changes a table and a map alike, in phases that fill and drain them.
func TestTableAgreesWithAMap(t *testing.T) {
	L := newVM(t).L
	others := []glua.LValue{glua.LTrue, glua.LFalse, glua.LNumber(0), glua.LNumber(1.5), glua.LNumber(1 << 40), NewTable(0), NewTable(0)}
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 0))
		table, model, span := NewTable(r.IntN(3)), map[glua.LValue]glua.LValue{}, 4<<r.IntN(8)
		note := func(key, value glua.LValue) {
			if model[key] = value; isNil(value) {
				delete(model, key)
			}
		}
		for step := range 3000 {
			key, value := integer(r.IntN(span)), integer(step)
			if r.IntN(10) < [...]int{0, 9, 3, 10, 1}[step/600] {
				value = glua.LNil
			}
			switch n := table.length(); r.IntN(10) {
			case 0:
				key = glua.LString(fmt.Sprint(r.IntN(span)))
			case 1:
				key = others[r.IntN(len(others))]
			case 2:
				key = integer(n + 1)
			case 3:
				table.Next(key)
			case 4:
				at, by := 1+r.IntN(n+1), 1
				if key = integer(at); isNil(value) && at > 1 {
					key, by = integer(n), -1
				}
				moved := map[int]glua.LValue{}
				for i := at; i <= n; i++ {
					moved[i+by] = table.RawGetInt(i)
				}
				for i, v := range moved {
					note(integer(i), v)
				}
				table.shift(L, at, n, by)
			}
			table.RawSet(L, key, value)
			if note(key, value); step%50 == 0 {
				checkTableHolds(t, table, model)
			}
		}
	}
}

func checkTableHolds(t *testing.T, table *Table, model map[glua.LValue]glua.LValue) {
	t.Helper()
	walked := 0
	for key, value := range table.entries() {
		if walked++; model[key] != value || table.RawGet(key) != value || walked > len(model) {
			t.Fatalf("the walk gives %v=%v and a lookup %v, want %v", key, value, table.RawGet(key), model[key])
		}
		if walked < table.firstHole() && key != integer(walked) {
			t.Fatalf("entry %d of the list has the key %v", walked, key)
		}
	}
	if walked != len(model) || table.size() != len(model) {
		t.Fatalf("walked %d keys and counted %d, want %d", walked, table.size(), len(model))
	}
	if n := table.length(); n > 0 && model[integer(n)] == nil || model[integer(n+1)] != nil {
		t.Fatalf("%d is not a length", n)
	}
}

// TestTableCostsWhatItHolds bounds what a script keeps, and what it allocates on
// the way, which would show a table that is rebuilt too often.
func TestTableCostsWhatItHolds(t *testing.T) {
	const n = 20_000
	for _, c := range []struct {
		source string
		kept   int // bytes for each of the n steps
	}{
		{"for i=1,n do t[i] = true end", 32},
		{"for i=n,1,-1 do t[i] = true end", 32},
		{"for i=1,n do local x = 0 for j=1,4 do x = i+j end t[i] = x end", 48},
		{"for i=1,n do t[i*200] = true end", 96},
		{"for i=1,n do t['k'..i] = true end", 112},
		{"for i=1,n do t[i] = {} end", 112},
		{"for i=1,n do t[i] = {[4e6+i]=true} end", 272},
		{"for i=1,n do t[i] = {} t[i].name = true end", 272},
		{"for i=1,n do t[i] = {} t[i][1] = true end", 128},
		{"for i=1,n do t[i] = rawset({}, 4e6, true) end", 272},
		{"for i=1,n do t[i] = {} table.insert(t[i], 4e6, true) end", 272},
		{"local s = cmsgpack.pack{[4e6]=true} for i=1,n do t[i] = cmsgpack.unpack(s) end", 272},
		{`for i=1,n do t[i] = cjson.decode('{"a":true}') end`, 288},
		{"for i=1,n do t[i] = true t[i-10] = nil end", 1},
		{"for i=1,n do t['k'..i] = true t['k'..(i-10)] = nil end", 1},
		{"for i=1,n do t[-i] = true t[4096-i] = nil end", 24},
		{"for i=1,8193 do t[i] = true end for i=1,n do t[8193] = i%2 == 0 or nil t[-i] = true t[-i] = nil end", 16},
		{"for i=1,n do t[i] = true end for k in pairs(t) do t[k] = nil end t.x = true", 1},
	} {
		vm := newVM(t)
		fn := load(t, vm, fmt.Sprintf("local t, n = {}, %d %s return t", n, c.source))
		var before, after runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&before)
		result, err := vm.Call(t.Context(), fn)
		runtime.GC()
		runtime.ReadMemStats(&after)
		runtime.KeepAlive(result)
		kept, allocated := (int(after.HeapAlloc)-int(before.HeapAlloc))/n, (after.TotalAlloc-before.TotalAlloc)/n
		if err != nil || kept > c.kept || allocated > 512 {
			t.Errorf("%s: keeps %d bytes a step, want at most %d; allocates %d; %v", c.source, kept, c.kept, allocated, err)
		}
	}
}

// TestWalkSkipsGaps puts a value in a gap behind the table's back. A walk that
// looked at every slot would find it.
func TestWalkSkipsGaps(t *testing.T) {
	const n = 10_000
	L := newVM(t).L
	for _, sign := range []int{1, -1} {
		table := NewTable(0)
		for i := 1; i <= n; i++ {
			table.RawSetInt(L, sign*i, glua.LTrue)
		}
		for i := 1; i < n; i++ {
			table.RawSetInt(L, sign*i, glua.LNil)
		}
		table.Next(glua.LNil)
		part := &table.array
		if sign < 0 {
			part = &table.hash.slots
		}
		part.values[n/2] = glua.LTrue
		if key, _ := table.Next(glua.LNil); key != integer(sign*n) {
			t.Errorf("the first key is %v, want %d", key, sign*n)
		}
	}
}

func TestWalkOutlivesItsRemovedKey(t *testing.T) {
	const rename = `local t = {A=1, B=2, C=3, D=4}
		for k, v in pairs(t) do if k ~= k:lower() then t[k] = nil t[k:lower()] = v end end
		return cjson.encode(t)`
	if got, want := evaluate(t, newVM(t), rename), `{"a":1,"b":2,"c":3,"d":4}`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func BenchmarkTableReads(b *testing.B) {
	vm := newVM(b)
	fn := load(b, vm, "local t, x = {1, 2, 3, 4, name = 5} for i=1,500 do x = t[3] x = t.name end")
	for b.Loop() {
		if _, err := vm.Call(b.Context(), fn); err != nil {
			b.Fatal(err)
		}
	}
}
