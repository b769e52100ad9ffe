// Package textfile reads the files that people edit, however their editor saved them.
package textfile

import (
	"bytes"
	"errors"
	"strings"

	"golang.org/x/text/encoding/unicode"
)

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "")

// Lines turns a file into lines, without byte-order marks. Lines in a legacy
// code page are left as they are.
func Lines(data []byte) ([]string, error) {
	if order, ok := UTF16Order(data); ok {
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

// UTF16Order recognises UTF-16 by its byte-order mark, or by the zero byte in
// its first character: settings and JSON start with an ASCII one.
func UTF16Order(data []byte) (order unicode.Endianness, ok bool) {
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
