// Package display spells users' bytes so that a terminal shows them, and acts on none of them.
package display

import (
	"encoding/base64"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Escape spells out whatever a terminal would act on or hide, as the prompt reads it
// back between double quotes.
func Escape(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if i := strings.IndexRune("\n\r\t\b\a", r); i >= 0 {
			b.WriteString(`\` + "nrtba"[i:i+1])
		} else if unicode.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			b.WriteRune(r)
		} else {
			for i := range size {
				fmt.Fprintf(&b, `\x%02x`, text[i])
			}
		}
		text = text[size:]
	}
	return b.String()
}

var quotables = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// Quote escapes text and puts it in double quotes.
func Quote(text string) string { return `"` + Escape(quotables.Replace(text)) + `"` }

// Word quotes only what the prompt would not otherwise read as one word.
func Word(text string) string {
	if quoted := Quote(text); text == "" || len(quoted) != len(text)+2 || strings.ContainsAny(text, " ';") {
		return quoted
	}
	return text
}

// CellBytes is about as much of a value or a change as a row shows.
const CellBytes = 100

// Clipped spells the start of a long text, and says how long it is.
func Clipped(text string, spell func(string) string) string {
	if len(text) <= CellBytes {
		return spell(text)
	}
	end := CellBytes
	for end > CellBytes-utf8.UTFMax && !utf8.RuneStart(text[end]) {
		end--
	}
	return fmt.Sprintf("%s… (%d bytes)", spell(text[:end]), len(text))
}

// AppendJSONString escapes more than JSON asks, so that its output is safe on a
// terminal. Bytes that are not UTF-8 take the form that they have in a snapshot.
func AppendJSONString(dst []byte, text string) []byte {
	if !utf8.ValidString(text) {
		return fmt.Appendf(dst, `{"base64":"%s"}`, base64.StdEncoding.EncodeToString([]byte(text)))
	}
	dst = append(dst, '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n' || r == '\r' || r == '\t':
			dst = append(dst, Escape(string(r))...)
		case unicode.IsPrint(r):
			dst = utf8.AppendRune(dst, r)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				dst = fmt.Appendf(dst, `\u%04x`, unit)
			}
		}
	}
	return append(dst, '"')
}
