package config

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// fromLegacy reads a line that is not UTF-8 as Windows-1252. That is a guess,
// since nothing in a file names its code page.
func fromLegacy(line string) (text string, guessed bool) {
	if utf8.ValidString(line) {
		return line, false
	}
	var b strings.Builder
	for i := range len(line) {
		b.WriteRune(charmap.Windows1252.DecodeByte(line[i]))
	}
	return b.String(), true
}

func isASCII(s string) bool { return utf8.RuneCountInString(s) == len(s) }
