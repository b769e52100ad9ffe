package settings

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// Lines is the Kind of a setting that may be given many times, and keeps every one. Its text
// has a line of words for each. A word may be in double quotes, with Go's escapes. A line that
// starts with # says where the next one was written.
const Lines = "lines"

// A Line is one use of a setting of the kind Lines. Its words may be secret.
type Line struct {
	Origin string // for errors, such as "redis.conf:12"
	Words  []string
}

// AddLine returns the text of a setting of the kind Lines with one more line. The words do not
// include the setting's name. Errors about the line will name origin.
func AddLine(text, origin string, words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = strconv.Quote(word)
	}
	return text + "\n#" + strings.ReplaceAll(origin, "\n", " ") + "\n" + cmp.Or(strings.Join(quoted, " "), `""`)
}

// lines never reads back. A line that fails check is refused with the usage.
func lines(field func(*Values) *[]Line, usage string, check func(words []string) bool) codec {
	parse := func(text string) (list []Line, _ *fault) {
		origin := ""
		for line := range strings.Lines(text) {
			line = strings.TrimSpace(line)
			if comment, ok := strings.CutPrefix(line, "#"); ok || line == "" {
				origin = comment
				continue
			}
			origin = cmp.Or(origin, fmt.Sprintf("entry %d", len(list)+1))
			words, ok := splitQuoted(line)
			if !ok {
				return nil, &fault{reason: origin + ": unbalanced quotes"}
			}
			if !check(words) {
				return nil, &fault{reason: origin + ": wrong number of arguments: give " + usage}
			}
			list, origin = append(list, Line{origin, words}), ""
		}
		return list, nil
	}
	return newCodec(Lines, field, parse, func([]Line) string { return "" })
}

func splitQuoted(line string) (words []string, ok bool) {
	for line != "" {
		word := line
		if end := strings.IndexFunc(line, unicode.IsSpace); end >= 0 {
			word = line[:end]
		}
		rest := line[len(word):]
		if line[0] == '"' {
			quoted, err := strconv.QuotedPrefix(line)
			if err != nil {
				return nil, false
			}
			word, _ = strconv.Unquote(quoted) // QuotedPrefix has checked it
			rest = line[len(quoted):]
		}
		if line = strings.TrimSpace(rest); line != "" && line == rest {
			return nil, false
		}
		words = append(words, word)
	}
	return words, true
}

func userLines() codec {
	return lines(func(v *Values) *[]Line { return &v.Users }, "a name and then its rules",
		func(words []string) bool { return words[0] != "" })
}

func renameLines() codec {
	return lines(func(v *Values) *[]Line { return &v.Renames }, `a command and its new name, or "" to disable it`,
		func(words []string) bool { return len(words) == 2 })
}
