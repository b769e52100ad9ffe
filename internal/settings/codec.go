package settings

import (
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// YesNo is the Kind of a setting that is on or off.
const YesNo = "yes|no"

// Patterns is the Kind of a setting whose flag may be repeated to add to it.
const Patterns = "patterns"

// Path is the Kind of a setting that names a file or folder.
const Path = "path"

// codec converts one field of Values to and from text. A set that fails leaves
// the field alone.
type codec struct {
	kind string
	get  func(*Values) string
	set  func(*Values, string) *fault
}

func newCodec[T any](kind string, field func(*Values) *T, parse func(string) (T, *fault), format func(T) string) codec {
	return codec{
		kind: kind,
		get:  func(v *Values) string { return format(*field(v)) },
		set: func(v *Values, text string) *fault {
			parsed, f := parse(text)
			if f == nil {
				*field(v) = parsed
			}
			return f
		},
	}
}

// marking returns a codec that also records that a value was given.
func (c codec) marking(given func(*Values) *bool) codec {
	set := c.set
	c.set = func(v *Values, text string) *fault {
		f := set(v, text)
		if f == nil {
			*given(v) = true
		}
		return f
	}
	return c
}

func same(s string) string { return s }

func splitWords(text string) ([]string, *fault) {
	return append([]string(nil), strings.Fields(text)...), nil
}
func joinWords(words []string) string { return strings.Join(words, " ") }

func filePath(field func(*Values) *string) codec {
	return newCodec(Path, field, func(text string) (string, *fault) { return text, nil }, same)
}

func anyName(field func(*Values) *string) codec {
	return newCodec("name", field, func(text string) (string, *fault) { return text, nil }, same)
}

func folder() codec {
	parse := func(text string) (string, *fault) {
		if text == "" {
			return "", &fault{reason: "argument must name a folder"}
		}
		return text, nil
	}
	return newCodec(Path, func(v *Values) *string { return &v.Dir }, parse, same)
}

func yesNo(field func(*Values) *bool) codec { return newCodec(YesNo, field, parseYesNo, formatYesNo) }

func parseYesNo(text string) (bool, *fault) {
	text = strings.ToLower(text)
	if text != "yes" && text != "no" {
		return false, &fault{reason: "argument must be 'yes' or 'no'"}
	}
	return text == "yes", nil
}

func formatYesNo(on bool) string {
	if on {
		return "yes"
	}
	return "no"
}

const notOneOf = "argument(s) must be one of the following: "

func oneOf(field func(*Values) *string, names ...string) codec {
	return newCodec("name", field, func(text string) (string, *fault) { return parseName(text, names) }, same)
}

func parseName(text string, names []string) (string, *fault) {
	text = strings.ToLower(text)
	if !slices.Contains(names, text) {
		list := strings.Join(names, ", ")
		return "", &fault{reason: notOneOf + list, advice: "use one of " + list}
	}
	return text, nil
}

// parseInteger accepts only the canonical spelling, as Redis does: no "+5" or "05".
func parseInteger(text string, lo, hi int64) (int64, *fault) {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || formatInteger(n) != text {
		return 0, &fault{
			reason: "argument couldn't be parsed into an integer",
			advice: "use a whole number in plain digits, with no separator or leading zero",
		}
	}
	if n < lo || n > hi {
		f := &fault{reason: fmt.Sprintf("argument must be between %d and %d inclusive", lo, hi)}
		if lo == hi {
			f.advice = fmt.Sprintf("only %d is supported", lo)
		}
		return 0, f
	}
	return n, nil
}

func formatInteger[T int | int64](n T) string { return strconv.FormatInt(int64(n), 10) }

func integer[T int | int64](lo, hi int64, field func(*Values) *T) codec {
	parse := func(text string) (T, *fault) {
		n, f := parseInteger(text, lo, hi)
		return T(n), f
	}
	return newCodec("number", field, parse, formatInteger[T])
}

func seconds(field func(*Values) *time.Duration) codec {
	parse := func(text string) (time.Duration, *fault) {
		n, f := parseInteger(text, 0, math.MaxInt32)
		return time.Duration(n) * time.Second, f
	}
	return newCodec("seconds", field, parse, func(d time.Duration) string { return formatInteger(int64(d / time.Second)) })
}

func size(field func(*Values) *int64) codec {
	return newCodec("size", field, parseSize, formatInteger[int64])
}

func duration(field func(*Values) *time.Duration) codec {
	return newCodec("duration", field, parseDuration, formatDuration)
}

func percentiles(field func(*Values) *[]float64) codec {
	parse := func(text string) (list []float64, _ *fault) {
		for word := range strings.FieldsSeq(text) {
			p, err := strconv.ParseFloat(word, 64)
			if err != nil || math.IsNaN(p) {
				return nil, &fault{"Invalid latency-tracking-info-percentiles parameters", "use numbers separated by spaces"}
			}
			if p < 0 || p > 100 {
				return nil, &fault{reason: "latency-tracking-info-percentiles parameters should sit between [0.0,100.0]"}
			}
			list = append(list, p)
		}
		return list, nil
	}
	return newCodec("numbers", field, parse, func(list []float64) string { return strings.Trim(fmt.Sprint(list), "[]") })
}

func socketMode() codec {
	parse := func(text string) (fs.FileMode, *fault) {
		n, err := strconv.ParseUint(text, 8, 9)
		if err != nil {
			return 0, &fault{reason: "argument must be an octal number between 0 and 777"}
		}
		return fs.FileMode(n), nil
	}
	format := func(m fs.FileMode) string { return strconv.FormatUint(uint64(m), 8) }
	return newCodec("octal", func(v *Values) *fs.FileMode { return &v.UnixSocketPerm }, parse, format)
}

// LevelVerbose is Redis's level between debug and notice.
const LevelVerbose = slog.LevelDebug + 2

// logLevels lists Redis's names first, so that they are the ones reported.
var logLevels = []struct {
	name  string
	level slog.Level
}{
	{"debug", slog.LevelDebug},
	{"verbose", LevelVerbose},
	{"notice", slog.LevelInfo},
	{"warning", slog.LevelWarn},
	{"nothing", math.MaxInt32},
	{"info", slog.LevelInfo},
	{"warn", slog.LevelWarn},
	{"error", slog.LevelError},
}

func logLevel() codec {
	parse := func(text string) (slog.Level, *fault) {
		for _, l := range logLevels {
			if strings.EqualFold(text, l.name) {
				return l.level, nil
			}
		}
		return 0, &fault{
			reason: notOneOf + "debug, verbose, notice, warning",
			advice: "use one of debug, verbose, notice, info, warning, warn, error, nothing",
		}
	}
	format := func(level slog.Level) string {
		for _, l := range logLevels {
			if l.level == level {
				return l.name
			}
		}
		return level.String()
	}
	return newCodec("name", func(v *Values) *slog.Level { return &v.LogLevel }, parse, format)
}
