package lua

import (
	"iter"

	glua "github.com/yuin/gopher-lua"
)

const (
	maxResumeDepth = 200
	coroutineCost  = 128 << 10
)

var coroutineOptions = glua.Options{
	SkipOpenLibs: true, CallStackSize: 1000,
	RegistrySize: 128, RegistryGrowStep: 1024, RegistryMaxSize: 1 << 16,
}

var coroutineLibrary = library{
	"create": func(L *glua.LState) int { return push(L, newCoroutine(L).thread) },
	"resume": coroutineResume, "yield": coroutineYield, "wrap": coroutineWrap,
	"status": coroutineStatus, "running": coroutineRunning,
}

// coroutine runs a function on a stack and a goroutine of its own. gopher-lua's
// own way of yielding loses values and corrupts the stack inside pcall.
// Values pass in and out on the thread's stack.
type coroutine struct {
	thread    *glua.LState
	status    string
	raised    glua.LValue
	abandoned bool // the run is over, and the goroutine must unwind

	resume func() (struct{}, bool)
	yield  func(struct{}) bool
	stop   func()
}

// coroutines are those of the current run.
type coroutines struct {
	alive   map[*glua.LState]*coroutine
	running *coroutine
	depth   int
}

// stopAll ends the goroutines of suspended coroutines, which are dead from then on.
func (c *coroutines) stopAll() {
	if c.alive == nil {
		return
	}
	for _, co := range c.alive {
		co.abandoned, c.running = true, co
		co.stop()
	}
	*c = coroutines{}
}

func newCoroutine(L *glua.LState) *coroutine {
	fn, ok := L.Get(1).(*glua.LFunction)
	checkArgument(L, ok && !fn.IsG, 1, "Lua function expected")
	charge(L, coroutineCost)
	vm := vmOf(L)
	thread := glua.NewState(coroutineOptions)
	thread.G, thread.Env = L.G, L.Env
	thread.SetContext(&vm.meter)
	thread.Push(fn)

	co := &coroutine{thread: thread, status: "suspended"}
	co.resume, co.stop = iter.Pull(func(yield func(struct{}) bool) {
		co.yield = yield
		co.raised = vm.protect(thread, glua.MultRet)
	})
	if vm.coroutines.alive == nil {
		vm.coroutines.alive = map[*glua.LState]*coroutine{}
	}
	vm.coroutines.alive[thread] = co
	return co
}

func (c *coroutines) statusOf(thread *glua.LState) string {
	if co := c.alive[thread]; co != nil {
		return co.status
	}
	return "dead"
}

// run hands the top count values of L to a thread, and pushes those that it
// yields or returns. It returns what the thread raised, or Go's nil.
func (c *coroutines) run(L, thread *glua.LState, count int) glua.LValue {
	if status := c.statusOf(thread); status != "suspended" {
		return glua.LString("cannot resume " + status + " coroutine")
	}
	if c.depth == maxResumeDepth {
		return glua.LString("C stack overflow")
	}
	if count > maxResults {
		fail(L, "too many arguments to resume")
	}
	co, outer := c.alive[thread], c.running
	L.XMoveTo(thread, count)
	c.switchTo(co, "normal")
	c.depth++
	_, suspended := co.resume()
	c.depth--
	c.switchTo(outer, "suspended")
	if !suspended {
		delete(c.alive, thread)
	}
	thread.XMoveTo(L, thread.GetTop())
	return co.raised
}

// switchTo makes co the running coroutine, nil for none, and leaves the last one in a status.
func (c *coroutines) switchTo(co *coroutine, status string) {
	if c.running != nil {
		c.running.status = status
	}
	if c.running = co; co != nil {
		co.status = "running"
	}
}

func checkThread(L *glua.LState) *glua.LState {
	thread, ok := L.Get(1).(*glua.LState)
	checkArgument(L, ok, 1, "coroutine expected")
	return thread
}

func coroutineResume(L *glua.LState) int {
	if raised := vmOf(L).coroutines.run(L, checkThread(L), L.GetTop()-1); raised != nil {
		return push(L, glua.LFalse, raised)
	}
	L.Replace(1, glua.LTrue)
	return L.GetTop()
}

func coroutineWrap(L *glua.LState) int {
	thread := newCoroutine(L).thread
	return push(L, L.NewFunction(func(L *glua.LState) int {
		if raised := vmOf(L).coroutines.run(L, thread, L.GetTop()); raised != nil {
			if text, ok := toText(raised); ok {
				fail(L, "%s", text)
			}
			raise(L, raised)
		}
		return L.GetTop()
	}))
}

func coroutineYield(L *glua.LState) int {
	co := vmOf(L).coroutines.running
	if co == nil {
		raise(L, glua.LString("attempt to yield across metamethod/C-call boundary"))
	} else if !co.yield(struct{}{}) {
		raise(L, glua.LNil)
	}
	return L.GetTop()
}

func coroutineStatus(L *glua.LState) int {
	return pushString(L, vmOf(L).coroutines.statusOf(checkThread(L)))
}

func coroutineRunning(L *glua.LState) int {
	if vmOf(L).coroutines.running == nil {
		return push(L, glua.LNil)
	}
	return push(L, L)
}
