package differential

import (
	"slices"
	"strconv"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func init() {
	registerType("hash", reader{name: "HGETALL", loose: unorderedPairs})
	register("hashes", []generator{
		{name: "HSET", weight: 40, args: hsetArgs},
		{name: "HMSET", weight: 5, args: hsetArgs},
		{name: "HSETNX", weight: 10, args: func(d *random) []string { return append(keyAndElement(d), d.value()) }},
		{name: "HGET", weight: 10, args: keyAndElement},
		{name: "HSTRLEN", weight: 5, args: keyAndElement},
		{name: "HEXISTS", weight: 5, args: keyAndElement},
		{name: "HMGET", weight: 5, args: keyAndElements},
		{name: "HDEL", weight: 20, args: keyAndElements},
		{name: "HLEN", weight: 5, args: oneKey},
		{name: "HGETALL", weight: 5, args: oneKey, loose: unorderedPairs},
		{name: "HKEYS", weight: 5, args: oneKey, loose: unordered},
		{name: "HVALS", weight: 5, args: oneKey, loose: unordered},
		{name: "HINCRBY", weight: 15, args: func(d *random) []string { return append(keyAndElement(d), d.integer()) }},
		{name: "HINCRBYFLOAT", weight: 15, args: func(d *random) []string { return append(keyAndElement(d), d.float()) }},
		{name: "HSCAN", weight: 10, args: elementScanArgs, loose: wholeScan(2, 2)},
		{name: "HRANDFIELD", weight: 15, loose: anyElements("HEXISTS"), args: func(d *random) []string {
			args := drawArgs(d)
			if len(args) == 2 && d.chance(50) {
				return append(args, d.word("WITHVALUES"))
			}
			return args
		}},
	})
}

// element returns a field or a member: mostly a small integer, so that they collide.
func (d *random) element() string {
	switch d.IntN(20) {
	case 0:
		return d.value()
	case 1:
		return d.integer()
	case 2, 3:
		return d.text("ab", 2)
	}
	return d.between(-3, 8)
}

// elements now and then returns enough to pass a packing threshold.
func (d *random) elements() []string {
	if !d.chance(4) {
		return d.repeat(1, 4, func(d *random) []string { return list(d.element()) })
	}
	elements := make([]string, []int{120, 505, 600}[d.IntN(3)])
	for i := range elements {
		elements[i] = strconv.Itoa(i)
	}
	return elements
}

func keyAndElement(d *random) []string  { return list(d.key(), d.element()) }
func keyAndElements(d *random) []string { return append(oneKey(d), d.elements()...) }

func hsetArgs(d *random) []string {
	args := oneKey(d)
	for _, field := range d.elements() {
		val := d.between(0, 99)
		if len(args) < 8 && d.chance(40) {
			val = d.value()
		}
		args = append(args, field, val)
	}
	return args
}

func elementScanArgs(d *random) []string {
	return append(list(d.key(), "0"), d.options(2,
		list("MATCH", d.pattern()), list("MATCH", "*1"), list("COUNT", d.between(0, 40)), list("TYPE", "set"))...)
}

// drawArgs gives no huge negative count, which Redis would try to satisfy.
func drawArgs(d *random) []string {
	if d.chance(25) {
		return oneKey(d)
	}
	return list(d.key(), d.pick(d.between(-8, 8), d.between(-8, 8), d.between(-700, 700), "4611686018427387904"))
}

// anyElements compares random draws by their shape, by what the command has says of
// each element, by whether values belong to their fields, and by forbidden repeats.
func anyElements(has string) *comparison {
	return &comparison{name: "any-elements", ask: func(p peer, args []string) wiretest.Reply {
		reply := p.do(args...)
		words := bulksOf(&reply)
		repeats, seen := len(args) > 2 && args[2] != "" && args[2][0] == '-', map[string]bool{}
		for group := range slices.Chunk(words, max(len(args)-2, 1)) {
			element := group[0].Text
			group[0].Text = p.do(has, args[1], element).Text + " " + strconv.FormatBool(seen[element] && !repeats)
			if seen[element] = true; len(group) == 2 {
				group[1].Text = strconv.FormatBool(group[1].Text == p.do("HGET", args[1], element).Text)
			}
		}
		return reply
	}}
}

func bulksOf(r *wiretest.Reply) []*wiretest.Reply {
	if r.Kind == wiretest.Bulk {
		return []*wiretest.Reply{r}
	}
	var bulks []*wiretest.Reply
	for i := range r.Elems {
		bulks = append(bulks, bulksOf(&r.Elems[i])...)
	}
	return bulks
}
