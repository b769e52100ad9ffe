package settings

import (
	"math"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

var sizeUnits = map[string]int64{
	"": 1, "b": 1,
	"k": 1e3, "kb": 1 << 10,
	"m": 1e6, "mb": 1 << 20,
	"g": 1e9, "gb": 1 << 30,
}

// parseSize reads a number of bytes in Redis's units: 1k is 1000 and 1kb is 1024.
func parseSize(text string) (int64, *fault) {
	const reason = "argument must be a memory value"
	suffix := strings.TrimLeft(text, "0123456789")
	digits := strings.TrimSuffix(text, suffix)
	unit, ok := sizeUnits[strings.ToLower(suffix)]
	if !ok || digits == "" {
		return 0, &fault{reason, "use a whole number of bytes, or of k, kb, m, mb, g or gb, such as 512mb"}
	}
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || n > math.MaxInt64/unit {
		return 0, &fault{reason, "a size must be under 2^63 bytes"}
	}
	return n * unit, nil
}

// parseDuration reads Go's forms with an optional leading count of days
// ("1d12h"), a bare number of seconds, or "off" for zero.
func parseDuration(text string) (time.Duration, *fault) {
	bad := &fault{reason: "argument must be a duration from 0 to 290 years, such as 90 (seconds), 100ms, 1h30m or 7d"}
	text = strings.ToLower(text)
	switch {
	case text == "off":
		return 0, nil
	case strings.ContainsAny(text, "+-"):
		return 0, bad
	case isDecimal(text):
		text += "s"
	}

	var days time.Duration
	if count, rest, ok := strings.Cut(text, "d"); ok {
		hours, err := time.ParseDuration(count + "h")
		if err != nil || !isDecimal(count) || hours > math.MaxInt64/24 {
			return 0, bad
		}
		days, text = hours*24, rest
		if rest == "" {
			return days, nil
		}
	}
	d, err := time.ParseDuration(text)
	if err != nil || d > math.MaxInt64-days {
		return 0, bad
	}
	return days + d, nil
}

func isDecimal(text string) bool { return strings.Trim(text, "0123456789.") == "" }

// formatDuration leaves out the zero parts that Go would print: "7d", not "168h0m0s".
func formatDuration(d time.Duration) string {
	if d == 0 {
		return "0"
	}
	var b strings.Builder
	for _, unit := range []struct {
		length time.Duration
		name   string
	}{{day, "d"}, {time.Hour, "h"}, {time.Minute, "m"}} {
		if d >= unit.length {
			b.WriteString(formatInteger(int64(d/unit.length)) + unit.name)
			d %= unit.length
		}
	}
	if d > 0 {
		b.WriteString(d.String())
	}
	return b.String()
}
