package timespec

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
)

var (
	errDateForm = errors.New("a date needs a day, a time with seconds and a zone, as in " + exampleDate)
	errNoZone   = errors.New("it has no time zone; add Z or an offset, as in " + exampleDate)
	errZone     = errors.New("the time zone must be Z, UTC or an offset such as +02:00, as in " + exampleDate)
)

// dateShape is a date up to its fraction; each 0 stands for any digit.
const dateShape = "0000-00-00T00:00:00"

func parseDate(s string) (int64, error) {
	if len(s) < len(dateShape) || !hasShape(s[:10], dateShape[:10]) ||
		!strings.Contains("Tt ", s[10:11]) || !hasShape(s[11:19], dateShape[11:]) {
		return 0, errDateForm
	}
	seconds, fraction, zone := cutDecimal(s[17:])
	if len(seconds) != 2 {
		return 0, errDateForm
	}
	offset, err := parseZone(zone)
	if err != nil {
		return 0, err
	}
	t, err := civil(s, int(padded(fraction, 9)))
	if err != nil {
		return 0, err
	}
	switch t = t.Add(-offset); {
	case t.After(time.Unix(0, math.MaxInt64)):
		return math.MaxInt64, nil
	case t.Before(time.Unix(0, math.MinInt64)):
		return math.MinInt64, nil
	}
	return t.UnixNano(), nil
}

// civil reads the fields of an s that starts with dateShape, as if in UTC.
func civil(s string, nanos int) (time.Time, error) {
	year, month, day := int(padded(s, 4)), twoDigits(s[5:]), twoDigits(s[8:])
	hour, minute, second := twoDigits(s[11:]), twoDigits(s[14:]), twoDigits(s[17:])
	lastDay := time.Date(year, time.Month(month+1), 0, 0, 0, 0, 0, time.UTC).Day()
	for _, field := range []struct {
		name             string
		value, low, high int
	}{
		{"month", month, 1, 12}, {"day", day, 1, lastDay},
		{"hour", hour, 0, 23}, {"minute", minute, 0, 59}, {"second", second, 0, 60},
	} {
		if field.value < field.low || field.value > field.high {
			return time.Time{}, fmt.Errorf("the %s must be from %d to %d, as in %s", field.name, field.low, field.high, exampleDate)
		}
	}
	if second == 60 { // Unix time has no leap second: take the last instant before it.
		second, nanos = 59, 999_999_999
	}
	return time.Date(year, time.Month(month), day, hour, minute, second, nanos, time.UTC), nil
}

// parseZone returns how far a zone is ahead of UTC. One space may come before
// the zone, as git and SQL tools print it.
func parseZone(s string) (time.Duration, error) {
	s = strings.TrimPrefix(s, " ")
	switch {
	case s == "":
		return 0, errNoZone
	case strings.EqualFold(s, "z") || strings.EqualFold(s, "utc"):
		return 0, nil
	case s[0] != '+' && s[0] != '-':
		return 0, errZone
	}
	digits, minutes := s[1:], 0
	switch {
	case hasShape(digits, "00:00"), hasShape(digits, "0000"):
		minutes = twoDigits(digits[len(digits)-2:])
	case !hasShape(digits, "00"):
		return 0, errZone
	}
	hours := twoDigits(digits)
	if hours > 23 || minutes > 59 {
		return 0, errZone
	}
	offset := time.Duration(hours*60+minutes) * time.Minute
	if s[0] == '-' {
		offset = -offset
	}
	return offset, nil
}

func hasShape(s, shape string) bool {
	if len(s) != len(shape) {
		return false
	}
	for i := range len(s) {
		if s[i] != shape[i] && (shape[i] != '0' || s[i]-'0' > 9) {
			return false
		}
	}
	return true
}

func twoDigits(s string) int { return int(s[0]-'0')*10 + int(s[1]-'0') }
