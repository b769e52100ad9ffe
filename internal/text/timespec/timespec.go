// Package timespec reads the time arguments of GETAT, HISTORY and their kin,
// and writes the times in their replies. A time is Unix nanoseconds.
package timespec

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Horizon is what Parse returns for "0": the oldest moment still kept. No
// other argument gives it.
const Horizon int64 = 0

const (
	maxLength = 128 // of an argument
	maxQuoted = 48  // bytes of an argument repeated in an error

	exampleDate = "2026-01-02T15:04:05Z"
)

var (
	errUnknown = errors.New("use a date such as " + exampleDate + ", Unix time such as 1767366245, now, or a span such as -5m")
	errDigits  = errors.New("a Unix time has 10, 13, 16 or 19 digits, as in 1767366245; for a span back from now, write -90s")
	errDecimal = errors.New("only Unix seconds (10 digits) take a fraction, as in 1767366245.25")
)

// Format returns t as RFC 3339 in UTC with nine decimals.
func Format(t int64) string {
	return time.Unix(0, t).UTC().Format("2006-01-02T15:04:05.000000000Z")
}

// Parse reads an RFC 3339 date, a Unix time of 10, 13, 16 or 19 digits, "0",
// "now", or a span back from now such as "-1h30m". Digits finer than a
// nanosecond are dropped, and a time beyond the range of an int64 becomes the
// nearest one within it. The epoch itself becomes -1, so that it is not taken
// for Horizon.
//
// An error is one line of ASCII, without the "ERR" prefix.
func Parse(arg []byte, now int64) (t int64, err error) {
	if string(arg) == "0" {
		return Horizon, nil
	}
	if len(arg) > maxLength {
		return 0, invalid(arg, fmt.Errorf("it is too long; %w", errUnknown))
	}
	switch s := string(arg); {
	case strings.EqualFold(s, "now"):
		t = now
	case strings.HasPrefix(s, "-"):
		t, err = parseSpan(s[1:], now)
	case len(s) > 4 && s[4] == '-':
		t, err = parseDate(s)
	default:
		t, err = parseUnix(s)
	}
	if err != nil {
		return 0, invalid(arg, err)
	}
	if t == Horizon {
		t--
	}
	return t, nil
}

func invalid(arg []byte, cause error) error {
	if len(arg) > maxQuoted {
		return fmt.Errorf("invalid time %+q...: %w", arg[:maxQuoted], cause)
	}
	return fmt.Errorf("invalid time %+q: %w", arg, cause)
}

func parseUnix(s string) (int64, error) {
	whole, fraction, rest := cutDecimal(s)
	switch {
	case whole == "":
		return 0, errUnknown
	case rest != "":
		if _, err := parseSpan(s, 0); err == nil {
			return 0, errSpanSign
		}
		return 0, errUnknown
	case len(whole) != 10 && len(whole) != 13 && len(whole) != 16 && len(whole) != 19:
		return 0, errDigits
	case len(whole) != 10 && fraction != "":
		return 0, errDecimal
	}
	return padded(whole+fraction, 19), nil
}

// cutDecimal splits "12.5s" into "12", "5" and "s". A point that no digit
// follows is left in rest.
func cutDecimal(s string) (whole, fraction, rest string) {
	whole, rest = cutDigits(s)
	if after, ok := strings.CutPrefix(rest, "."); ok {
		if digits, tail := cutDigits(after); digits != "" {
			return whole, digits, tail
		}
	}
	return whole, "", rest
}

func cutDigits(s string) (digits, rest string) {
	rest = strings.TrimLeft(s, "0123456789")
	return s[:len(s)-len(rest)], rest
}

// padded reads digits after cutting them, or filling them with zeros on the
// right, to the given width. It saturates.
func padded(digits string, width int) int64 {
	n, err := strconv.ParseInt((digits + "0000000000000000000")[:width], 10, 64)
	if err != nil {
		return math.MaxInt64
	}
	return n
}
