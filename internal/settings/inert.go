package settings

import (
	"cmp"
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
	fixedIn       *mode  // if set, other values are refused only in this mode, and are harmless otherwise
	secret        bool   // it reads back as empty
}

// A mode is a way of running that some directives apply to.
type mode struct {
	name string
	isOn func(*Values) bool
}

var (
	withTLS     = &mode{"with TLS", func(v *Values) bool { return v.TLSPort != 0 || v.TLSCluster || v.Replica.TLS }}
	withCluster = &mode{"in a cluster", func(v *Values) bool { return v.ClusterEnabled }}
)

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

// renamed holds a row for the old name of each setting that has one.
var renamed = func() (rows []*Setting) {
	for _, s := range table {
		if s.oldName != "" {
			row := *s
			row.Name = s.oldName
			rows = append(rows, &row)
		}
	}
	return rows
}()

// Known returns the table, followed by its old names and by Redis's directives that have no effect.
func Known() []*Setting { return slices.Concat(table, renamed, inert) }

func (d directive) setting(name string) *Setting {
	get := func(v *Values) string {
		if text, ok := v.inert[d.name]; ok && !d.secret {
			return text
		}
		return d.initial
	}
	set := func(v *Values, text string) *fault {
		text, f := d.form.check(text)
		if f != nil {
			return f
		}
		if d.fixed != "" && d.fixedIn == nil && text != d.initial {
			return d.onlyInitial()
		}
		values := make(map[string]string)
		maps.Copy(values, v.inert)
		values[d.name], v.inert = text, values
		return nil
	}
	return &Setting{
		Name: name, Default: d.initial, Secret: d.secret, Live: !d.atStart && d.fixedIn == nil, Inert: true,
		codec: codec{d.form.kind, get, set},
	}
}

func (d directive) onlyInitial() *fault {
	return &fault{reason: "only '" + d.initial + "' is supported: " + d.fixed}
}

// checkModes refuses the directives that would matter in the way that v runs.
func (v *Values) checkModes() error {
	for _, d := range directives {
		if text, given := v.inert[d.name]; given && text != d.initial && d.fixedIn != nil && d.fixedIn.isOn(v) {
			return Lookup(d.name).refuse(text, d.onlyInitial())
		}
	}
	return v.checkReplica()
}

// Canonical returns the one name that stands for all names of a setting or directive. It returns any
// other name as it is. Names are in lower case.
func Canonical(name string) string {
	if i := slices.IndexFunc(directives, func(d directive) bool { return d.oldName == name }); i >= 0 && name != "" {
		return directives[i].name
	}
	if i := slices.IndexFunc(table, func(s *Setting) bool { return s.oldName == name }); i >= 0 && name != "" {
		return table[i].Name
	}
	return cmp.Or(synonyms[name], name)
}

var (
	anyText = form{"text", func(text string) (string, *fault) { return text, nil }}
	onOrOff = form{YesNo, func(text string) (string, *fault) {
		on, f := parseYesNo(text)
		return formatYesNo(on), f
	}}
	count32    = between(0, math.MaxInt32)
	count64    = between(0, math.MaxInt64)
	anyBytes   = bytesFrom(0)
	anyInt32   = between(math.MinInt32, math.MaxInt32)
	portNumber = between(0, math.MaxUint16)
	permission = choice("no", "yes", "local")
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

const defaultSavePoints = "3600 1 300 100 60 10000"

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
