package timespec

import (
	"math"
	"strings"
	"testing"
	"time"
)

const now = 1767366245 * int64(time.Second) // exampleDate

var valid = map[string]int64{
	"0":                               Horizon,
	"NOW":                             now,
	exampleDate:                       now,
	"2026-01-02t15:04:05.25z":         now + 25e7,
	"2026-01-02T15:04:05.0000000019Z": now + 1,
	"2026-01-02 15:04:05 UTC":         now,
	"2026-01-02T17:04:05+02:00":       now,
	"2026-01-02 17:04:05 +0200":       now,
	"2026-01-02 17:04:05+02":          now,
	"2026-01-02T11:34:05-03:30":       now,
	"2016-12-31T23:59:60Z":            1483228800e9 - 1,
	"1970-01-01T00:00:00Z":            -1,
	"9999-12-31T23:59:59Z":            math.MaxInt64,
	"0001-01-01T00:00:00Z":            math.MinInt64,
	"1767366245":                      now,
	"1767366245.5":                    now + 5e8,
	"1767366245001":                   now + 1e6,
	"1767366245000001":                now + 1e3,
	"1767366245000000001":             now + 1,
	"9999999999":                      math.MaxInt64,
	"-90s":                            now - 90e9,
	"-1h30m":                          now - 5400e9,
	"-2d":                             now - 172800e9,
	"-1.5s250ms":                      now - 175e7,
	"-99999999999999999999999999999d": math.MinInt64,
}

// causes maps a bad argument to a part of its error.
var causes = map[string]string{
	"":                          "use a date",
	"yesterday":                 `"yesterday": use a date`,
	"a\r\n\xff":                 `"a\r\n\xff"`,
	"42":                        "10, 13, 16 or 19 digits",
	"1767366245001.5":           "take a fraction",
	"5m":                        "minus sign",
	"-":                         "needs a unit",
	"-5":                        "needs a unit",
	"-1M":                       "needs a unit",
	"-1h30":                     "needs a unit",
	"2026-01-02":                "a time with seconds",
	"2026-01-02T15:04:05":       "no time zone",
	"2026-01-02T15:04:05 CET":   "time zone must be",
	"2026-01-02T15:04:05+24:00": "time zone must be",
	"2026-02-29T15:04:05Z":      "day must be from 1 to 28",
	"2026-13-02T15:04:05Z":      "month must be",
	strings.Repeat("9", 1000):   `"...: it is too long`,
}

func TestParse(t *testing.T) {
	for arg, want := range valid {
		if got, err := Parse([]byte(arg), now); err != nil || got != want {
			t.Errorf("Parse(%q) = %d, %v; want %d", arg, got, err, want)
		}
	}
	for arg, want := range causes {
		if _, err := Parse([]byte(arg), now); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q) gave error %v; want one with %q", arg, err, want)
		}
	}
}

func TestFormat(t *testing.T) {
	if got := Format(now + 10); got != "2026-01-02T15:04:05.000000010Z" {
		t.Errorf("Format = %s", got)
	}
}

func FuzzParse(f *testing.F) {
	for arg := range valid {
		f.Add(arg)
	}
	for arg := range causes {
		f.Add(arg)
	}
	f.Fuzz(func(t *testing.T, arg string) {
		got, err := Parse([]byte(arg), now)
		if err != nil {
			unprintable := func(r rune) bool { return r < ' ' || r > '~' }
			if text := err.Error(); len(text) > 400 || strings.ContainsFunc(text, unprintable) {
				t.Fatalf("error is not one short line: %q", text)
			}
			return
		}
		if again, err := Parse([]byte(Format(got)), now); arg != "0" && (err != nil || again != got) {
			t.Fatalf("%q is %d, which reads back as %d, %v", arg, got, again, err)
		}
	})
}
