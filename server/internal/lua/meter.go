package lua

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"runtime/metrics"

	glua "github.com/yuin/gopher-lua"
)

const (
	// Work is counted in bytes that it may have allocated.
	instructionCost = 256
	pollInterval    = 1 << 20
	slotSize        = 16 // of a value in an array

	maxString = 512 << 20
	// minMemoryLimit is what a run may use however little room the process has.
	minMemoryLimit = 16 << 20
	// bytesPerStep is the length of string that makes an instruction count for one more byte of work.
	bytesPerStep = 4096
)

var errMemory = errors.New("not enough memory")

var closedChannel = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// meter stops a run that was cancelled or uses too much memory. It poses as the
// VM's context, whose Done gopher-lua calls before every instruction.
//
// gopher-lua does not count its allocations, so the meter watches the heap of
// the process instead. A short run ends before the first look and pays nothing.
type meter struct {
	context.Context // the caller's

	vm       *VM
	work     int   // since the last poll
	baseline int   // the smallest heap of any poll
	room     int   // the heap that the Go runtime's limit allows
	trigger  int   // the heap at which to find out how much of it is garbage
	stopped  error // once set, every instruction fails
}

// Done counts an instruction.
func (m *meter) Done() <-chan struct{} {
	if m.work += m.vm.stepCost; m.work >= pollInterval && !m.poll(0) {
		return closedChannel
	}
	return nil
}

// Err says why the run must stop.
func (m *meter) Err() error { return m.stopped }

// poll reports whether the run may go on and allocate size bytes.
func (m *meter) poll(size int) bool {
	if m.stopped == nil {
		m.stopped = m.Context.Err()
	}
	if m.stopped == nil && !m.fits(size) {
		m.stopped = fmt.Errorf("%w: the script needs more than the %d MB that it may use", errMemory, m.limit()>>20)
	}
	if m.stopped == nil {
		m.work = 0
	}
	return m.stopped == nil
}

func (m *meter) fits(size int) bool {
	if m.room == 0 {
		// The runtime's limit follows the container's. The last third is for garbage and for other clients.
		m.room = int(min(runtimeLimit()/3*2, math.MaxInt))
	}
	if m.measure()+size <= m.trigger {
		return true
	}
	runtime.GC()
	heap := m.measure()
	m.trigger = max(m.trigger, heap+m.limit()/4) // or a run near its limit would only collect
	return heap+size <= m.baseline+m.limit()
}

// measure returns the heap's size. If that is below the baseline, the baseline included garbage.
func (m *meter) measure() int {
	heap := heapSize()
	if m.baseline == 0 || heap < m.baseline {
		m.baseline = heap
		m.trigger = heap + m.limit()
	}
	return heap
}

// limit returns by how much the heap may grow from the baseline.
func (m *meter) limit() int { return min(m.vm.MemoryLimit, max(m.room-m.baseline, minMemoryLimit)) }

func runtimeLimit() uint64 {
	sample := [1]metrics.Sample{{Name: "/gc/gomemlimit:bytes"}}
	metrics.Read(sample[:])
	return sample[0].Value.Uint64()
}

// heapSize includes the stacks of goroutines, as each coroutine has one.
func heapSize() int {
	samples := [...]metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	metrics.Read(samples[:])
	return int(samples[0].Value.Uint64() + samples[1].Value.Uint64())
}

// charge comes before a library allocates size bytes, or does as much work.
// It raises an error if the run must stop.
func charge(L *glua.LState, size int) {
	m := L.Context().(*meter)
	if m.work += size; m.work >= pollInterval && !m.poll(size) {
		raise(L, glua.LString(m.stopped.Error()))
	}
}

// chargeString comes before a string of size bytes is made.
func chargeString(L *glua.LState, size int) {
	vmOf(L).expectString(size)
	charge(L, size)
}

// expectString makes polls more frequent in a run that may hold a string of that
// size, because one instruction can compare or hash the whole of it.
func (vm *VM) expectString(size int) {
	vm.stepCost = max(vm.stepCost, instructionCost+size/bytesPerStep)
}

// buffer builds a string of bounded size, and charges for it.
type buffer struct {
	L     *glua.LState
	bytes []byte
}

func newBuffer(L *glua.LState) buffer {
	vm := vmOf(L)
	b := buffer{L, vm.scratch}
	vm.scratch = nil
	return b
}

func checkStringSize(L *glua.LState, size float64) {
	if size > maxString {
		raise(L, glua.LString(errMemory.Error()))
	}
}

// reserve makes room for n more bytes.
func (b *buffer) reserve(n int) {
	if need := len(b.bytes) + n; need > cap(b.bytes) {
		checkStringSize(b.L, float64(need))
		size := min(max(need, 2*cap(b.bytes), 256), maxString)
		charge(b.L, size)
		b.bytes = append(make([]byte, 0, size), b.bytes...)
	}
}

func (b *buffer) add(s string) {
	b.reserve(len(s))
	b.bytes = append(b.bytes, s...)
}

func (b *buffer) addBytes(bytes ...byte) {
	b.reserve(len(bytes))
	b.bytes = append(b.bytes, bytes...)
}

func (b *buffer) pad(c byte, n int) {
	b.reserve(n)
	for range n {
		b.bytes = append(b.bytes, c)
	}
}

// addText adds a string or a number, and reports whether v was one.
func (b *buffer) addText(v glua.LValue) bool {
	switch v := v.(type) {
	case glua.LString:
		b.add(string(v))
	case glua.LNumber:
		b.reserve(32)
		b.bytes = appendNumber(b.bytes, float64(v))
	default:
		return false
	}
	return true
}

// finish returns the string. The buffer must not be used again.
func (b *buffer) finish() glua.LValue {
	chargeString(b.L, len(b.bytes))
	if cap(b.bytes) <= 64<<10 {
		vmOf(b.L).scratch = b.bytes[:0]
	}
	return glua.LString(b.bytes)
}
