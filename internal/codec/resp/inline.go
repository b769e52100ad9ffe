package resp

import (
	"encoding/hex"
	"strings"
)

// SplitInline splits a line into words by the rules of Redis's inline commands. Double quotes take
// the escapes \n, \r, \t, \b, \a and \xNN; single quotes take only \'. A quote may open inside a word
// but must close at its end, or the error is a [ProtocolError]. The words do not alias line.
func SplitInline(line []byte) ([][]byte, error) {
	var words [][]byte
	text := make([]byte, 0, len(line))
	for line = skipSpace(line); len(line) > 0; line = skipSpace(line) {
		start := len(text)
		var ok bool
		if text, line, ok = appendWord(text, line); !ok {
			return nil, errQuotes
		}
		words = append(words, text[start:len(text):len(text)])
	}
	return words, nil
}

// appendWord decodes the word that starts line onto dst.
func appendWord(dst, line []byte) (word, rest []byte, ok bool) {
	for i, c := range line {
		switch c {
		case ' ', '\t', '\r', '\n': // as in Redis, \v and \f do not end a bare word
			return dst, line[i:], true
		case '"', '\'':
			return appendQuoted(dst, line[i+1:], c)
		}
		dst = append(dst, c)
	}
	return dst, nil, true
}

// appendQuoted decodes what follows an opening quote onto dst.
func appendQuoted(dst, line []byte, quote byte) (word, rest []byte, ok bool) {
	for len(line) > 0 {
		c, size := line[0], 1
		switch {
		case c == quote:
			return dst, line[1:], len(line) == 1 || isSpace(line[1])
		case c == '\\' && len(line) > 1 && (quote == '"' || line[1] == quote):
			c, size = unescape(line)
		}
		dst, line = append(dst, c), line[size:]
	}
	return dst, nil, false
}

// unescape decodes the escape that starts b, which holds at least two bytes.
func unescape(b []byte) (c byte, size int) {
	if b[1] == 'x' && len(b) >= 4 {
		var value [1]byte
		if _, err := hex.Decode(value[:], b[2:4]); err == nil {
			return value[0], 4
		}
	}
	if i := strings.IndexByte("nrtba", b[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return b[1], 2
}

func skipSpace(b []byte) []byte {
	for len(b) > 0 && isSpace(b[0]) {
		b = b[1:]
	}
	return b
}

func isSpace(c byte) bool { return c == ' ' || ('\t' <= c && c <= '\r') }
