//go:build unix

package cluster

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// A register is a key that holds a number and is never deleted.
type register struct{ value, version int64 }

// An op is one command, and what became of it.
type op struct {
	verb, key string
	register         // to write, and to expect
	client    string // the name of its connection at the time
	node      string

	call, done int64
	reply      wiretest.Reply // zero if none came
}

func (o *op) args() []string {
	value := strconv.FormatInt(o.value, 10)
	switch o.verb {
	case "set":
		return []string{o.verb, o.key, value}
	case "cas":
		return []string{o.verb, o.key, strconv.FormatInt(o.version, 10), value}
	}
	return []string{o.verb, o.key}
}

func (o *op) String() string {
	return fmt.Sprintf("%d–%d µs: %s at %s: %v → %v", o.call/1000, o.done/1000, o.client, o.node, o.args(), o.reply)
}

func (o *op) writes() bool { return !strings.HasPrefix(o.verb, "get") }

// isRejected reports whether a reply promises that its command did nothing.
func isRejected(r wiretest.Reply) bool {
	code, _, _ := strings.Cut(r.Text, " ")
	return r.IsError() && (code == "MOVED" || code == "TRYAGAIN" || code == "CLUSTERDOWN" || code == "LOADING")
}

func (o *op) unknown() bool {
	return o.reply.Kind == 0 || o.reply.IsError() && strings.HasPrefix(o.reply.Text, "ERR ")
}

// apply returns the state after the op, and the reply that it must get.
func (o *op) apply(r register) (register, string) {
	switch {
	case o.verb == "get":
		return r, fmt.Sprintf(`"%d"`, r.value)
	case o.verb == "getv":
		return r, fmt.Sprintf(`["%d", (integer) %d]`, r.value, r.version)
	case o.verb == "set":
		return register{o.value, r.version + 1}, "OK"
	case o.verb == "incr":
		return register{r.value + 1, r.version + 1}, fmt.Sprint("(integer) ", r.value+1)
	case o.version == r.version:
		return register{o.value, r.version + 1}, fmt.Sprint("(integer) ", r.version+1)
	}
	return r, fmt.Sprint("(error) CONFLICT current version is ", r.version)
}

// linearize checks the ops of one key. Those that were refused are left out, so one that
// took effect all the same shows as a version that nobody wrote. One whose outcome is
// unknown may take effect at any later time, or never.
func linearize(first register, ops []*op) porcupine.CheckResult {
	var history []porcupine.Operation
	for _, o := range ops {
		switch {
		case isRejected(o.reply):
		case !o.unknown():
			history = append(history, porcupine.Operation{Input: o, Call: o.call, Return: o.done})
		case o.writes():
			history = append(history, porcupine.Operation{Input: o, Call: o.call, Return: math.MaxInt64})
		}
	}
	return porcupine.CheckOperationsTimeout(porcupine.Model{
		Init: func() any { return first },
		Step: func(state, input, _ any) (bool, any) {
			o := input.(*op)
			next, want := o.apply(state.(register))
			return o.unknown() || o.reply.String() == want, next
		},
	}, history, rig.Patience)
}

func TestChecker(t *testing.T) {
	failure := func(text string) wiretest.Reply { return wiretest.Reply{Kind: wiretest.Error, Text: text} }
	one := wiretest.Reply{Kind: wiretest.Integer, Int: 1, Text: "1"}
	for name, c := range map[string]struct {
		incr wiretest.Reply
		read string
		want porcupine.CheckResult
	}{
		"kept":             {one, "1", porcupine.Ok},
		"lost":             {one, "0", porcupine.Illegal},
		"doubled":          {one, "2", porcupine.Illegal},
		"refused":          {failure("TRYAGAIN later"), "0", porcupine.Ok},
		"refused, yet run": {failure("TRYAGAIN later"), "1", porcupine.Illegal},
		"unknown, and run": {failure("ERR unknown"), "1", porcupine.Ok},
		"unknown, not run": {wiretest.Reply{}, "0", porcupine.Ok},
		"unknown, doubled": {wiretest.Reply{}, "2", porcupine.Illegal},
	} {
		got := linearize(register{0, 1}, []*op{
			{verb: "incr", call: 1, done: 2, reply: c.incr},
			{verb: "get", call: 3, done: 4, reply: wiretest.Reply{Kind: wiretest.Bulk, Text: c.read}},
		})
		if got != c.want {
			t.Errorf("%s: %s, want %s", name, got, c.want)
		}
	}
}
