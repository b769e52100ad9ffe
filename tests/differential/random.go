package differential

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// keyPool is small so that commands of all families collide.
var keyPool = []string{"a", "b", "ab", "B", "user:1", "user:2", "a-]", "", "\xff\x00*"}

// junk holds no small positive number: as a TTL, one would make a key expire
// between the two servers' replies.
var junk = []string{
	"", "junk", "0", "-1", "1.5", " 1", "+1", "01", "a\r\nb", "NX",
	"9223372036854775807", "9223372036854775808", "-9223372036854775808",
}

// random is a seeded source of the parts of commands.
type random struct {
	*rand.Rand
	keys      []string // named by the current command
	lifetimes int64    // drawn so far
}

// command returns a command from g, now and then made invalid.
func (d *random) command(g generator) []string {
	d.keys = nil
	words := strings.Fields(g.name)
	for i, word := range words {
		words[i] = d.word(word)
	}
	var args []string
	if g.args != nil {
		args = g.args(d)
	}
	if d.chance(10) {
		args = d.makeInvalid(args)
	}
	return append(words, args...)
}

// makeInvalid never moves an argument, since a value could then become a short TTL.
func (d *random) makeInvalid(args []string) []string {
	bad := d.pick(junk...)
	d.keys = append(d.keys, bad) // it may land where a key belongs
	switch way := d.IntN(3); {
	case way == 0 || len(args) == 0:
		return append(args, bad)
	case way == 1:
		return args[:d.IntN(len(args))]
	}
	args[d.IntN(len(args))] = bad
	return args
}

func (d *random) chance(percent int) bool { return d.IntN(100) < percent }

func (d *random) pick(choices ...string) string { return choices[d.IntN(len(choices))] }

// word picks a keyword, sometimes in lower case.
func (d *random) word(choices ...string) string {
	word := d.pick(choices...)
	if d.chance(25) {
		return strings.ToLower(word)
	}
	return word
}

// between returns an integer from low to high inclusive.
func (d *random) between(low, high int) string { return strconv.Itoa(low + d.IntN(high-low+1)) }

// repeat joins from low to high draws.
func (d *random) repeat(low, high int, draw func(*random) []string) []string {
	var args []string
	for range low + d.IntN(high-low+1) {
		args = append(args, draw(d)...)
	}
	return args
}

// options joins up to most of the choices, which may repeat and conflict.
func (d *random) options(most int, choices ...[]string) []string {
	return d.repeat(0, most, func(d *random) []string {
		option := slices.Clone(choices[d.IntN(len(choices))])
		option[0] = d.word(option[0])
		return option
	})
}

func (d *random) key() string {
	key := d.pick(keyPool...)
	d.keys = append(d.keys, key)
	return key
}

func (d *random) value() string {
	switch d.IntN(10) {
	case 0, 1:
		return d.integer()
	case 2:
		return d.float()
	case 3:
		return d.pick("", "\x00\xff\r\n", "héllo", " 1", "007", "-0")
	case 4:
		return strings.Repeat(d.text("xy", 4), d.IntN(200))
	}
	return d.text("abc", 12)
}

// text returns up to most bytes of the alphabet.
func (d *random) text(alphabet string, most int) string {
	b := make([]byte, d.IntN(most+1))
	for i := range b {
		b[i] = alphabet[d.IntN(len(alphabet))]
	}
	return string(b)
}

func (d *random) integer() string {
	if d.chance(20) {
		return d.pick("9223372036854775807", "9223372036854775806", "-9223372036854775808",
			"-9223372036854775807", "2147483648", "-2147483649")
	}
	return d.between(-20, 20)
}

func (d *random) float() string {
	if d.chance(30) {
		return d.pick("0.1", "-0.0", ".5", "5.", "+3", "1e3", "1E-17", "0x1.8p1", "1e308", "1e400",
			"1e5000", "1e-5000", "inf", "-Infinity", "nan", "1e", "1_0", "1 ")
	}
	return strconv.FormatFloat(d.NormFloat64()*1000, 'f', d.IntN(18), 64)
}

// index returns a position in a short value, from either end.
func (d *random) index() string {
	if d.chance(15) {
		return d.integer()
	}
	return d.between(-8, 8)
}

// pattern returns a glob, often a malformed one.
func (d *random) pattern() string {
	if d.chance(40) {
		return d.pick("*", "**", "a*", "user:?", "*:[1-2]", "[^a]*", "[b-a]", "\xff*", `*\*`)
	}
	return d.text(`ab**?[[]^-\`, 6)
}

func (d *random) database() string {
	if d.chance(15) {
		return d.pick("15", "16", "-1", "2147483648")
	}
	return d.between(0, 1)
}

// list keeps the generator tables short.
func list(args ...string) []string { return args }

func oneKey(d *random) []string      { return list(d.key()) }
func twoKeys(d *random) []string     { return list(d.key(), d.key()) }
func someKeys(d *random) []string    { return d.repeat(1, 4, oneKey) }
func keyAndValue(d *random) []string { return list(d.key(), d.value()) }
