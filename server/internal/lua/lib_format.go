package lua

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	glua "github.com/yuin/gopher-lua"
)

// directive is one conversion of C's printf.
type directive struct {
	flags            string
	width, precision int // precision is -1 if absent
	verb             byte
}

func (d directive) has(flag byte) bool { return strings.IndexByte(d.flags, flag) >= 0 }

func stringFormat(L *glua.LState) int {
	format, out := checkString(L, 1), newBuffer(L)
	for n := 1; ; {
		text, rest, found := strings.Cut(format, "%")
		if out.add(text); !found {
			return push(L, out.finish())
		}
		if format, found = strings.CutPrefix(rest, "%"); found {
			out.add("%")
			continue
		}
		n++
		checkArgument(L, n <= L.GetTop(), n, "no value")
		var d directive
		d, format = parseDirective(L, rest)
		d.write(&out, n)
	}
}

func parseDirective(L *glua.LState, s string) (directive, string) {
	rest := strings.TrimLeft(s, "-+ #0")
	d := directive{flags: s[:len(s)-len(rest)], precision: -1}
	if len(d.flags) > 5 {
		fail(L, "invalid format (repeated flags)")
	}
	twoDigits := func() (n int) {
		for i := 0; rest != "" && isDigit(rest[0]); i++ {
			if i == 2 {
				fail(L, "invalid format (width or precision too long)")
			}
			n, rest = n*10+int(rest[0]-'0'), rest[1:]
		}
		return n
	}
	if d.width = twoDigits(); strings.HasPrefix(rest, ".") {
		rest = rest[1:]
		d.precision = twoDigits()
	}
	if rest == "" {
		fail(L, "invalid option '%%' to 'format'")
	}
	d.verb = rest[0]
	return d, rest[1:]
}

// write converts argument n.
func (d directive) write(out *buffer, n int) {
	switch L := out.L; d.verb {
	case 'd', 'i':
		i := toInt64(checkNumber(L, n))
		d.integer(out, d.sign(i < 0), strings.TrimPrefix(strconv.FormatInt(i, 10), "-"))
	case 'u', 'o', 'x', 'X':
		d.unsigned(out, toUint64(checkNumber(L, n)))
	case 'e', 'E', 'f', 'g', 'G':
		d.float(out, checkNumber(L, n))
	case 'c':
		d.justify(out, "", cString(string([]byte{byte(checkInt(L, n))})), false)
	case 'q':
		quote(out, checkString(L, n))
	case 's':
		s := checkString(L, n)
		if d.precision >= 0 {
			s = cString(s[:min(len(s), d.precision)])
		} else if len(s) < 100 { // Lua copies longer strings whole
			s = cString(s)
		}
		d.justify(out, "", s, false)
	default:
		fail(L, "invalid option '%%%s' to 'format'", []byte{d.verb})
	}
}

func (d directive) sign(negative bool) string {
	switch {
	case negative:
		return "-"
	case d.has('+'):
		return "+"
	case d.has(' '):
		return " "
	}
	return ""
}

func (d directive) unsigned(out *buffer, u uint64) {
	prefix, digits := "", strconv.FormatUint(u, 16)
	switch d.verb {
	case 'u':
		digits = strconv.FormatUint(u, 10)
	case 'o':
		digits = strconv.FormatUint(u, 8)
	case 'X':
		digits = strings.ToUpper(digits)
	}
	if d.has('#') && u != 0 && d.verb == 'o' {
		digits = "0" + digits
	} else if d.has('#') && u != 0 && d.verb != 'u' {
		prefix = "0" + string(rune(d.verb))
	}
	d.integer(out, prefix, digits)
}

func (d directive) integer(out *buffer, prefix, digits string) {
	if d.precision == 0 && digits == "0" {
		digits = ""
	}
	digits = strings.Repeat("0", max(d.precision-len(digits), 0)) + digits
	d.justify(out, prefix, digits, d.precision < 0)
}

func (d directive) float(out *buffer, f float64) {
	if d.precision < 0 {
		d.precision = 6
	}
	verb := d.verb | 0x20
	digits := string(appendFloat(nil, math.Abs(f), verb, d.precision))
	if d.has('#') && isFinite(f) {
		digits = fmt.Sprintf("%#.*"+string(rune(verb)), d.precision, math.Abs(f))
	}
	if verb != d.verb {
		digits = strings.ToUpper(digits)
	}
	d.justify(out, d.sign(math.Signbit(f)), digits, isFinite(f))
}

// justify fills the width. Zeros, if they may be used, go between prefix and body.
func (d directive) justify(out *buffer, prefix, body string, zerosAllowed bool) {
	var before, zeros, after int
	switch room := max(d.width-len(prefix)-len(body), 0); {
	case d.has('-'):
		after = room
	case d.has('0') && zerosAllowed:
		zeros = room
	default:
		before = room
	}
	out.pad(' ', before)
	out.add(prefix)
	out.pad('0', zeros)
	out.add(body)
	out.pad(' ', after)
}

func quote(out *buffer, s string) {
	out.add(`"`)
	for i := range len(s) {
		switch c := s[i]; c {
		case '"', '\\', '\n':
			out.addBytes('\\', c)
		case '\r':
			out.add(`\r`)
		case 0:
			out.add(`\000`)
		default:
			out.addBytes(c)
		}
	}
	out.add(`"`)
}
