package config

import (
	"bytes"
	"errors"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "")

// decode turns a file into lines, without byte-order marks. Lines in a legacy
// code page are left as they are, for fromLegacy.
func decode(data []byte) ([]string, error) {
	if order, ok := utf16Order(data); ok {
		var err error
		if data, err = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(data); err != nil {
			return nil, err
		}
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return nil, errors.New("it is not text, or it mixes encodings: save it as UTF-8")
	}
	return strings.Split(lineEnds.Replace(string(data)), "\n"), nil
}

// utf16Order recognises UTF-16 by its byte-order mark, or by the zero byte in
// its first character: a .env file starts with an ASCII one.
func utf16Order(data []byte) (order unicode.Endianness, ok bool) {
	switch {
	case len(data) < 2:
		return order, false
	case data[0] == 0xff && data[1] == 0xfe, data[1] == 0:
		return unicode.LittleEndian, true
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0:
		return unicode.BigEndian, true
	}
	return order, false
}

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
