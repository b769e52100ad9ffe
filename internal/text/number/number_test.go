package number

import (
	"math"
	"strconv"
	"strings"
	"testing"
)

func FuzzParseInt(f *testing.F) {
	for _, s := range []string{
		"", "0", "-0", "-", "+1", "01", "-01", " 1", "1 ", "1a", "/", ":", "7", "-7",
		"9223372036854775807", "9223372036854775808", "-9223372036854775808",
		"-9223372036854775809", "18446744073709551617",
	} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		want, err := strconv.ParseInt(s, 10, 64)
		canonical := err == nil && strconv.FormatInt(want, 10) == s
		if got, ok := ParseInt([]byte(s)); ok != canonical || ok && got != want {
			t.Errorf("ParseInt(%q) = %d, %v", s, got, ok)
		}
	})
}

func TestParseFloat(t *testing.T) {
	for s, want := range map[string]float64{
		"1": 1, "+1.5": 1.5, "-.5": -0.5, "5.": 5, "007": 7, "1E3": 1000, "0e999999": 0,
		"0x10": 16, "0X.8": 0.5, "0x1p-1": 0.5, "0x1e2": 482, "5e-324": 5e-324,
		"inf": math.Inf(1), "-Infinity": math.Inf(-1),
	} {
		if got, ok := ParseFloat([]byte(s)); !ok || got != want {
			t.Errorf("ParseFloat(%q) = %v, %v; want %v", s, got, ok, want)
		}
	}
	for _, s := range []string{
		"", " 1", "1 ", "1\x00", ".", "-", "--1", "1e", "1e+", "e1", "0x", "0x1p", "0x1_0", "1_0",
		"nan", "infi", "1e309", "1e-400",
	} {
		if got, ok := ParseFloat([]byte(s)); ok {
			t.Errorf("ParseFloat(%q) = %v; want a refusal", s, got)
		}
	}
}

func increment(value, by string) string {
	x, okX := ParseExtended([]byte(value))
	y, okY := ParseExtended([]byte(by))
	if !okX || !okY {
		return "invalid"
	}
	sum, ok := x.Add(y)
	if !ok {
		return "not finite"
	}
	return string(sum.Append(nil))
}

var increments = []struct{ value, by, want string }{
	{"10.5", "0.1", "10.6"},
	{"0.1", "0.2", "0.3"},
	{"5.0e3", "2.0e2", "5200"},
	{"1000", "0.1", "1000.09999999999999998"},
	{"1", "-1", "0"},
	{"-0", "-1e-18", "0"},
	{"0", "1e-17", "0.00000000000000001"},
	{"18446744073709551615", "2", "18446744073709551616"},
	{"0x10", "-0x.8", "15.5"},
	{"1", "1e-4950", "1"},
	{"1", "1e-4951", "invalid"},
	{"1", "0x1p-16446", "invalid"},
	{"1", "0x1.00000000000000001p-16446", "1"},
	{"1", "1e4933", "invalid"},
	{"1", "1e99999999999999999999", "invalid"},
	{"1", "0e99999999999999999999", "1"},
	{"1", strings.Repeat("0", 5119), "1"},
	{"1", strings.Repeat("0", 5120), "invalid"},
	{"1", "nan", "invalid"},
	{"1e4932", "1e4932", "not finite"},
	{"inf", "-inf", "not finite"},
	{"0", "inf", "not finite"},
}

func TestExtended(t *testing.T) {
	for _, c := range increments {
		if got := increment(c.value, c.by); got != c.want {
			t.Errorf("%.40s + %.40s = %.40s; want %s", c.value, c.by, got, c.want)
		}
	}
}

// Every double is an Extended, and every stored sum can be incremented again.
func FuzzExtended(f *testing.F) {
	for _, c := range increments {
		f.Add(c.value, c.by)
	}
	f.Fuzz(func(t *testing.T, value, by string) {
		_, isDouble := ParseFloat([]byte(value))
		if _, ok := ParseExtended([]byte(value)); isDouble && !ok && len(value) <= maxExtendedText {
			t.Errorf("%q is a double but not an Extended", value)
		}
		sum := increment(value, by)
		if sum != "invalid" && sum != "not finite" && increment(sum, "0") == "invalid" {
			t.Errorf("%q + %q = %q, which does not parse", value, by, sum)
		}
	})
}
