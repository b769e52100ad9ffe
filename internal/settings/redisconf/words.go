package redisconf

import (
	"errors"
	"fmt"
	"strings"

	"github.com/yoredb/yore/internal/codec/resp"
)

var errQuotes = errors.New("unbalanced quotes: close each on the same line, at the end of a word")

// split divides text into words. Redis does that by the rules of its inline commands.
func split(text string) ([]string, error) {
	raw, err := resp.SplitInline([]byte(text))
	if err != nil {
		return nil, errQuotes
	}
	words := make([]string, len(raw))
	for i, word := range raw {
		words[i] = string(word)
	}
	return words, nil
}

// quote returns text that split turns into exactly this word.
func quote(word string) string {
	var b strings.Builder
	b.WriteByte('"')
	for _, c := range []byte(word) {
		if c < ' ' || c == '"' || c == '\\' {
			fmt.Fprintf(&b, `\x%02x`, c)
		} else {
			b.WriteByte(c)
		}
	}
	b.WriteByte('"')
	return b.String()
}
