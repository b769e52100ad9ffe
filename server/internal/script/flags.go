package script

import (
	"bytes"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/codec/resp"
)

// Flags are what a program declares about itself.
type Flags uint8

// The flags that have an effect on a single server.
const (
	NoWrites Flags = 1 << iota
	AllowOOM
	AllowStale
)

// FlagNames names the bits of Flags, lowest first.
var FlagNames = []string{"no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"}

// add reports false if there is no flag of that name.
func (f *Flags) add(name string) bool {
	i := slices.Index(FlagNames, name)
	if i >= 0 {
		*f |= 1 << i
	}
	return i >= 0
}

var shebang = []byte("#!")

// cutShebang splits source's first line into words. The body keeps the line's
// end, so that line numbers stay true; it is nil if the line has none. words is
// nil if the quotes do not match.
func cutShebang(source []byte) (words [][]byte, body []byte) {
	end := bytes.IndexByte(source, '\n')
	if end < 0 {
		return nil, nil
	}
	words, err := resp.SplitInline(source[:end])
	if err != nil {
		words = nil
	}
	return words, source[end:]
}

// parseScript reads the line "#!lua flags=a,b", which a script may start with.
func parseScript(source []byte) (p Program, body []byte, err error) {
	if !bytes.HasPrefix(source, shebang) {
		return p, source, nil
	}
	words, body := cutShebang(source)
	switch {
	case body == nil:
		return p, nil, errorf("Invalid script shebang")
	case len(words) == 0:
		return p, nil, errorf("Invalid engine in script shebang")
	case string(words[0]) != "#!lua":
		return p, nil, errorf("Unexpected engine in script shebang: %s", words[0])
	}
	p.Declared = true
	for _, word := range words[1:] {
		names, ok := strings.CutPrefix(string(word), "flags=")
		if !ok {
			return p, nil, errorf("Unknown lua shebang option: %s", word)
		}
		for name := range strings.SplitSeq(names, ",") {
			if names != "" && !p.Flags.add(name) {
				return p, nil, errorf("Unexpected flag in script shebang: %s", name)
			}
		}
	}
	return p, body, nil
}

// parseLibrary reads the line "#!lua name=n", which a library must start with.
func parseLibrary(source []byte) (name string, body []byte, err error) {
	if !bytes.HasPrefix(source, shebang) {
		return "", nil, errorf("Missing library metadata")
	}
	words, body := cutShebang(source)
	if len(words) == 0 {
		return "", nil, errorf("Invalid library metadata")
	}
	named := false
	for _, word := range words[1:] {
		key, value, ok := strings.Cut(string(word), "=")
		switch {
		case !ok || !strings.EqualFold(key, "name"):
			return "", nil, errorf("Invalid metadata value given: %s", word)
		case named:
			return "", nil, errorf("Invalid metadata value, name argument was given multiple times")
		}
		name, named = value, true
	}
	switch engine := string(words[0][len(shebang):]); {
	case !named:
		err = errorf("Library name was not given")
	case !isName(name):
		err = errBadName
	case !strings.EqualFold(engine, "lua"):
		err = errorf("Engine '%s' not found", engine)
	}
	return name, body, err
}

const errBadName Error = "ERR Library names can only contain letters, numbers, or underscores(_) and must be at least one character long"

func isName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(c rune) bool {
		return c != '_' && (c < '0' || c > '9') && (c < 'a' || c > 'z') && (c < 'A' || c > 'Z')
	})
}
