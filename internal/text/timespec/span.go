package timespec

import (
	"errors"
	"math"
	"math/big"
	"strings"
	"time"
)

var (
	errSpanSign = errors.New("a span counts back from now and starts with a minus sign, as in -5m")
	errSpanUnit = errors.New("each number in a span needs a unit (d, h, m, s, ms, us or ns), as in -90s or -1h30m")
)

// Units are lower case only, so that nobody's "M" for months is read as minutes.
var units = map[string]time.Duration{
	"d": 24 * time.Hour, "h": time.Hour, "m": time.Minute, "s": time.Second,
	"ms": time.Millisecond, "us": time.Microsecond, "ns": time.Nanosecond,
}

// parseSpan returns now less a span such as "1h30m" or "1.5d".
func parseSpan(s string, now int64) (int64, error) {
	t := big.NewInt(now)
	for {
		whole, fraction, rest := cutDecimal(s)
		s = strings.TrimLeft(rest, "dhmnsu")
		unit, ok := units[rest[:len(rest)-len(s)]]
		if !ok || whole == "" {
			return 0, errSpanUnit
		}
		part, _ := new(big.Int).SetString(whole+fraction, 10)
		part.Mul(part, big.NewInt(int64(unit)))
		for range fraction {
			part.Quo(part, big.NewInt(10))
		}
		t.Sub(t, part)
		if s == "" {
			break
		}
	}
	if !t.IsInt64() {
		return math.MinInt64, nil
	}
	return t.Int64(), nil
}
