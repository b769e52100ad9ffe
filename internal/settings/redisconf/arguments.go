package redisconf

import (
	"fmt"
	"strings"
)

// A Source is what there is to read. The zero value holds no directive.
type Source struct {
	File      string // the path of a redis.conf, or ""
	UsesStdin bool   // directives on standard input follow those of the file

	options []line
}

// A line is the text of at most one directive.
type line struct{ text, place string }

// FromArguments sorts the arguments of redis-server, without the program's name.
//
// The first argument names a file, unless it starts with a dash. A lone dash in the first or last place
// stands for standard input. An argument that starts with two dashes begins a directive, unless the
// directive before it has no value yet. Any other argument is one word, whatever it holds.
func FromArguments(args []string) Source {
	var src Source
	needsValue := false
	for i, arg := range args {
		place := fmt.Sprintf("argument %d", i+1)
		switch {
		case i == 0 && !strings.HasPrefix(arg, "-"):
			src.File = arg
		case arg == "-" && (i == 0 || i == len(args)-1):
			src.UsesStdin = true
		case strings.HasPrefix(arg, "--") && !needsValue:
			for text := range strings.SplitSeq(arg[2:], "\n") {
				src.options = append(src.options, line{text, place})
			}
			words, _ := split(arg) // bad quotes are reported when the line is read
			needsValue = len(words) == 1
			if strings.EqualFold(arg, "--save") && (i == len(args)-1 || strings.HasPrefix(args[i+1], "--")) {
				src.addWord("", place)
				needsValue = false
			}
		default:
			src.addWord(arg, place)
			needsValue = false
		}
	}
	return src
}

func (src *Source) addWord(word, place string) {
	if len(src.options) == 0 {
		src.options = append(src.options, line{place: place})
	}
	src.options[len(src.options)-1].text += " " + quote(word)
}
