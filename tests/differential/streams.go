package differential

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// No ID comes from a clock: "*" is sent only after an entry from the far future.
// Idle times are near zero or hours long.
func init() {
	registerType("stream", reader{name: "XREVRANGE", rest: list("+", "-", "COUNT", "150")})
	register("streams", []generator{
		{name: "XADD", weight: 60, args: xaddArgs, loose: streamState},
		{name: "XADD", weight: 3, args: xaddArgs, loose: streamBurst},
		{name: "XTRIM", weight: 10, loose: streamState, args: func(d *random) []string {
			return slices.Concat(list(d.streamKey()), d.repeat(1, 1+d.IntN(5)/4, streamTrim))
		}},
		{name: "XDEL", weight: 15, loose: streamState, args: func(d *random) []string { return append(list(d.streamKey()), streamIDs(d)...) }},
		{name: "XSETID", weight: 5, loose: streamState, args: func(d *random) []string {
			return append(list(d.streamKey(), d.streamID()), d.options(2, list("ENTRIESADDED", d.between(-1, 30)), list("MAXDELETEDID", d.streamID()))...)
		}},
		{name: "CONFIG SET", weight: 1, args: func(d *random) []string {
			return list("stream-node-max-entries", d.pick("0", "1", "2", "7", "100", "150"), "stream-node-max-bytes", d.pick("0", "60", "4096", "20000"))
		}},
		{name: "XLEN", weight: 3, args: oneKey},
		{name: "XRANGE", weight: 8, args: xrangeArgs},
		{name: "XREVRANGE", weight: 8, args: xrangeArgs},
		{name: "XREAD", weight: 10, args: xreadArgs},
		{name: "XREADGROUP", weight: 35, loose: streamState, args: func(d *random) []string {
			return append(list("GROUP", d.streamName(), d.streamName()), xreadArgs(d)...)
		}},
		{name: "XACK", weight: 8, loose: streamState, args: func(d *random) []string { return append(streamGroup(d), streamIDs(d)...) }},
		{name: "XPENDING", weight: 4, args: streamGroup},
		{name: "XPENDING", weight: 10, args: xpendingArgs, loose: streamIdle},
		{name: "XCLAIM", weight: 15, args: xclaimArgs, loose: streamState},
		{name: "XAUTOCLAIM", weight: 10, loose: streamState, args: func(d *random) []string {
			return slices.Concat(streamConsumer(d), list(d.streamIdle(), d.streamBound()), d.options(2, list("COUNT", d.index()), list("JUSTID")))
		}},
		{name: "XGROUP CREATE", weight: 20, args: xgroupArgs, loose: streamState},
		{name: "XGROUP SETID", weight: 6, args: xgroupArgs, loose: streamState},
		{name: "XGROUP DESTROY", weight: 2, args: streamGroup, loose: streamState},
		{name: "XGROUP CREATECONSUMER", weight: 3, args: streamConsumer, loose: streamState},
		{name: "XGROUP DELCONSUMER", weight: 3, args: streamConsumer, loose: streamState},
		{name: "XGROUP HELP", weight: 1, loose: streamHelp},
		{name: "XINFO HELP", weight: 1, loose: streamHelp},
		{name: "XINFO GROUPS", weight: 4, args: oneKey},
		{name: "XINFO CONSUMERS", weight: 4, args: streamGroup, loose: streamIdle},
		{name: "XINFO STREAM", weight: 8, loose: streamInfo, args: func(d *random) []string {
			return append(list(d.streamKey()), d.options(1, list("FULL"), list("FULL", "COUNT", d.index()))...)
		}},
	})
}

// streamKey favours a few keys, so that their groups get somewhere.
func (d *random) streamKey() string {
	if d.chance(15) {
		return d.key()
	}
	d.keys = append(d.keys, d.pick(keyPool[:2]...))
	return d.keys[len(d.keys)-1]
}

func (d *random) streamName() string { return d.pick("g", "g", "g", "streams", "") }

func (d *random) streamIdle() string { return d.pick("0", "0", "-1", "3600000") }

func (d *random) streamID() string {
	if d.chance(6) {
		return d.pick("0", "0-0", "1-", "-", "+", "1-2-3", " 2-+1", "1--0", "0-18446744073709551615", "18446744073709551616", "1-*", "$", ">")
	}
	return d.between(0, 4) + d.pick("", "-"+d.between(0, 3), "-"+d.between(0, 3), "-"+d.between(0, 200))
}

func (d *random) streamBound() string {
	return d.pick("", "", "(") + d.pick("-", "+", d.streamID(), d.streamID(), "18446744073709551615")
}

func streamIDs(d *random) []string {
	return d.repeat(1, 5, func(d *random) []string { return list(d.streamID()) })
}

func streamGroup(d *random) []string    { return list(d.streamKey(), d.streamName()) }
func streamConsumer(d *random) []string { return append(streamGroup(d), d.streamName()) }

func streamTrim(d *random) []string {
	args := append(list(d.word("MAXLEN")), d.options(1, list("~"), list("~"), list("="))...)
	if d.chance(40) {
		args[0], args = "MINID", append(args, d.streamID())
	} else {
		args = append(args, d.between(-1, d.IntN(300)))
	}
	if d.chance(25) {
		args = append(args, "LIMIT", d.between(-1, d.IntN(200)))
	}
	return args
}

func xaddArgs(d *random) []string {
	args := append(list(d.streamKey()), d.options(1, list("NOMKSTREAM"))...)
	if d.chance(15) {
		args = append(args, streamTrim(d)...)
	}
	id := d.pick(d.streamID(), d.between(0, 2)+"-*", d.between(0, 3)+"-*")
	if d.IntN(300) == 0 {
		id = d.pick("*", "*", "*", "18446744073709551615-18446744073709551614")
	}
	return slices.Concat(args, list(id), d.repeat(1, 3, func(d *random) []string { return list(d.pick("f", "f", "7"), d.value()) }))
}

func xrangeArgs(d *random) []string {
	return append(list(d.streamKey(), d.streamBound(), d.streamBound()), d.options(2, list("COUNT", d.index()))...)
}

func xreadArgs(d *random) []string {
	var keys, ids []string
	for range 1 + d.IntN(5)/3 {
		keys, ids = append(keys, d.streamKey()), append(ids, d.pick(">", ">", ">", "0", "$", d.streamID()))
	}
	count := list("COUNT", d.index())
	return slices.Concat(d.options(2, count, count, count, list("NOACK"), list("BLOCK", "-1")), list(d.word("STREAMS")), keys, ids)
}

func xpendingArgs(d *random) []string {
	return slices.Concat(streamGroup(d), d.options(1, list("IDLE", d.streamIdle())),
		list(d.pick("-", d.streamBound()), d.pick("+", d.streamBound()), d.index()), d.options(1, list(d.streamName())))
}

func xclaimArgs(d *random) []string {
	return slices.Concat(streamConsumer(d), list(d.streamIdle()), streamIDs(d), d.options(3,
		list("FORCE"), list("JUSTID"), list("IDLE", d.pick("-5", "0", "7200000")), list("TIME", d.pick("-5", "1000", "9000000000000")),
		list("RETRYCOUNT", d.integer()), list("LASTID", d.streamID())))
}

func xgroupArgs(d *random) []string {
	return slices.Concat(streamGroup(d), list(d.pick("$", "0", d.streamID())), d.options(3, list("MKSTREAM"), list("ENTRIESREAD", d.between(-2, 9))))
}

// streamState compares, besides the reply, all that is known of the favoured keys.
var streamState = &comparison{name: "stream-state", same: sameButForClocks, ask: askStreamState}

func askStreamState(p peer, args []string) wiretest.Reply {
	if args[0] = strings.ToUpper(args[0]); args[0] == "XADD" && len(args) > 1 && slices.Contains(args, "*") {
		p.do("XADD", args[1], strconv.Itoa(farFuture*1000), "f", "v")
	}
	all := wiretest.Reply{Kind: wiretest.Array, Elems: []wiretest.Reply{p.do(args...)}}
	if !all.Elems[0].IsError() {
		createConsumers(p, args)
	}
	for _, key := range keyPool[:2] {
		if slices.Contains(args, key) {
			all.Elems = append(all.Elems, askStreamInfo(p, list("XINFO", "STREAM", key, "FULL", "COUNT", "20")))
		}
	}
	return all
}

// createConsumers does what Redis does since 7.2: a read or a claim creates its consumer even if it
// gets nothing.
func createConsumers(p peer, args []string) {
	switch args[0] {
	case "XCLAIM", "XAUTOCLAIM":
		p.do("XGROUP", "CREATECONSUMER", args[1], args[2], args[3])
	case "XREADGROUP":
		rest := args[4:]
		rest = rest[1+slices.IndexFunc(rest, func(word string) bool { return strings.EqualFold(word, "STREAMS") }):]
		for _, key := range rest[:len(rest)/2] {
			p.do("XGROUP", "CREATECONSUMER", key, args[2], args[3])
		}
	}
}

// streamBurst repeats a command, to fill several blocks.
var streamBurst = &comparison{name: "stream-burst", same: sameButForClocks, ask: func(p peer, args []string) wiretest.Reply {
	askStreamState(p, args)
	for range 120 {
		p.do(args...)
	}
	return askStreamState(p, args)
}}

// streamInfo leaves out radix-tree-nodes, since Yore has no such tree.
var streamInfo = &comparison{name: "stream-info", same: sameButForClocks, ask: askStreamInfo}

func askStreamInfo(p peer, args []string) wiretest.Reply {
	info := p.do(args...)
	if len(info.Elems) > 5 {
		info.Elems = slices.Delete(info.Elems, 4, 6)
	}
	return withoutField(info, "active-time")
}

// withoutField removes, at any depth, a field that Redis 7.0 lacks.
func withoutField(r wiretest.Reply, name string) wiretest.Reply {
	if at := slices.IndexFunc(r.Elems, func(e wiretest.Reply) bool { return e.Text == name }); at >= 0 {
		r.Elems = slices.Delete(r.Elems, at, at+2)
	}
	for i, e := range r.Elems {
		r.Elems[i] = withoutField(e, name)
	}
	return r
}

// sameButForClocks lets Unix milliseconds of the last day differ by the tolerance.
func sameButForClocks(a, b wiretest.Reply) bool {
	if age := time.Now().UnixMilli() - a.Int; age >= 0 && age < 86_400_000 {
		return near(a, b, milliseconds)
	}
	return a.Kind == b.Kind && a.Text == b.Text && slices.EqualFunc(a.Elems, b.Elems, sameButForClocks)
}

// streamIdle lets the idle time in each row of XPENDING or XINFO CONSUMERS differ.
var streamIdle = &comparison{name: "stream-idle", same: func(a, b wiretest.Reply) bool {
	return a.Kind == b.Kind && slices.EqualFunc(a.Elems, withoutField(b, "inactive").Elems, func(x, y wiretest.Reply) bool {
		at, timed := map[int]int{4: 2, 6: 5}[len(x.Elems)]
		if timed && len(x.Elems) == len(y.Elems) && max(x.Elems[at].Int-y.Elems[at].Int, y.Elems[at].Int-x.Elems[at].Int) <= tolerance*1000 {
			y.Elems[at] = x.Elems[at]
		}
		return equal(x, y)
	})
}}

var streamHelp = &comparison{name: "own-words", same: func(a, b wiretest.Reply) bool { return a.Kind == b.Kind }}
