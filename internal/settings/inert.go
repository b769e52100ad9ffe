package settings

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A directive is one of Redis's, and changes nothing here. It is known so that a
// command line or a program written for Redis still works.
type directive struct {
	name, oldName string
	initial       string
	form          form
	atStart       bool   // CONFIG SET refuses it, as Redis's does
	fixed         string // if set, why any other value would be a false promise
}

// A form checks a value, and spells it as CONFIG GET does.
type form struct {
	kind  string
	check func(string) (string, *fault)
}

// inert holds a row for each name of each directive.
var inert = func() (rows []*Setting) {
	for _, d := range directives {
		rows = append(rows, d.setting(d.name))
		if d.oldName != "" {
			rows = append(rows, d.setting(d.oldName))
		}
	}
	return rows
}()

// Known returns the table, followed by Redis's directives that have no effect.
func Known() []*Setting { return slices.Concat(table, inert) }

func (d directive) setting(name string) *Setting {
	get := func(v *Values) string {
		if text, ok := v.inert[d.name]; ok {
			return text
		}
		return d.initial
	}
	set := func(v *Values, text string) *fault {
		text, f := d.form.check(text)
		if f != nil {
			return f
		}
		if d.fixed != "" && text != d.initial {
			return &fault{reason: "only '" + d.initial + "' is supported: " + d.fixed}
		}
		values := make(map[string]string)
		maps.Copy(values, v.inert)
		values[d.name], v.inert = text, values
		return nil
	}
	return &Setting{Name: name, Default: d.initial, Live: !d.atStart, Inert: true, codec: codec{d.form.kind, get, set}}
}

var (
	anyText = form{"text", func(text string) (string, *fault) { return text, nil }}
	onOrOff = form{YesNo, func(text string) (string, *fault) {
		on, f := parseYesNo(text)
		return formatYesNo(on), f
	}}
	count32  = between(0, math.MaxInt32)
	count64  = between(0, math.MaxInt64)
	anyBytes = bytesFrom(0)
)

func between(lo, hi int64) form {
	return form{"number", func(text string) (string, *fault) {
		_, f := parseInteger(text, lo, hi)
		return text, f
	}}
}

func bytesFrom(lo int64) form {
	return form{"size", func(text string) (string, *fault) {
		n, f := parseSize(text)
		if f != nil {
			return "", f
		}
		return between(lo, math.MaxInt64).check(formatInteger(n))
	}}
}

// clamped returns a form that moves a valid number into a range.
func (inner form) clamped(lo, hi int64) form {
	return form{inner.kind, func(text string) (string, *fault) {
		text, f := inner.check(text)
		n, _ := strconv.ParseInt(text, 10, 64)
		return formatInteger(min(max(n, lo), hi)), f
	}}
}

func choice(names ...string) form {
	return form{"name", func(text string) (string, *fault) { return parseName(text, names) }}
}

// savePoints are pairs of seconds and changes.
var savePoints = form{"pairs", func(text string) (string, *fault) {
	if text == "" {
		return "", nil
	}
	words := strings.Split(text, " ")
	for i, word := range words {
		n, err := strconv.ParseInt(word, 10, 64)
		if err != nil || len(words)%2 != 0 || n < 0 || n == 0 && i%2 == 0 {
			return "", &fault{"Invalid save parameters", `use pairs of seconds and changes, such as "3600 1", or ""`}
		}
		words[i] = formatInteger(n)
	}
	return strings.Join(words, " "), nil
}}
