package httpapi

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"github.com/yoredb/yore/internal/text/textfile"
)

// largestBody is the size of the largest command over RESP.
const largestBody = 1 << 30

// A body is the fields of a request's JSON object, each as it was written.
type body map[string]json.RawMessage

// body reads an object that has no fields but these. No body is an empty object.
// The content type is ignored, since curl's default names a form.
func (x *exchange) body(fields ...string) (body, error) {
	data, err := x.readBody()
	if err != nil || len(data) == 0 {
		return nil, err
	}
	if !utf8.Valid(data) {
		return nil, badRequest("the body is not UTF-8: send other bytes as base64")
	}
	var b body
	err = json.Unmarshal(data, &b)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return nil, badRequest("the body is not JSON: %v, at byte %d", syntax, syntax.Offset)
	}
	if err != nil || b == nil {
		return nil, badRequest("the body must be a JSON object")
	}
	for _, name := range slices.Sorted(maps.Keys(b)) {
		if !slices.Contains(fields, name) {
			return nil, badRequest("unknown field %s: this route takes %s", quoted(name), listed(fields))
		}
	}
	return b, nil
}

func listed(names []string) string { return cmp.Or(strings.Join(names, ", "), "none") }

// readBody returns the body as UTF-8, without a byte-order mark or space around it.
func (x *exchange) readBody() ([]byte, error) {
	limit := min(cmp.Or(x.api.Engine.Settings().HTTPMaxBody, largestBody), largestBody)
	var data []byte
	var err error
	if x.r.ContentLength <= limit {
		data, err = io.ReadAll(io.LimitReader(x.r.Body, limit+1))
	}
	switch {
	case max(x.r.ContentLength, int64(len(data))) > limit:
		x.client.CloseAfterReply()
		return nil, httpError{http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is larger than http-max-body, which is %d bytes", limit)}
	case errors.Is(err, os.ErrDeadlineExceeded):
		x.client.CloseAfterReply()
		return nil, httpError{http.StatusRequestTimeout, fmt.Sprintf("the body did not arrive within %v", x.api.server.timeouts.body)}
	case err != nil:
		return nil, badRequest("cannot read the body: %v", err)
	}
	if order, ok := textfile.UTF16Order(data); ok {
		if data, err = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(data); err != nil {
			return nil, badRequest("the body starts as UTF-16, but is not: %v", err)
		}
	}
	return bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\ufeff"))), nil
}

// has counts null as left out, as clients that send every field mean it.
func (b body) has(name string) bool { return b[name] != nil && string(b[name]) != "null" }

func errRequired(name string) error { return badRequest("the field %s is required", name) }

// integer returns 0 for a field that is left out.
func (b body) integer(name string) (int64, error) {
	if !b.has(name) {
		return 0, nil
	}
	n, err := strconv.ParseInt(string(b[name]), 10, 64)
	if err != nil {
		return 0, badRequest("%s must be an integer of at most 64 bits", name)
	}
	return n, nil
}

func (b body) boolean(name string) (v bool, err error) {
	if b.has(name) && json.Unmarshal(b[name], &v) != nil {
		return false, badRequest("%s must be true or false", name)
	}
	return v, nil
}

// words reads a required array of what word takes.
func (b body) words(name string) ([][]byte, error) {
	if !b.has(name) {
		return nil, errRequired(name)
	}
	var elements []json.RawMessage
	if json.Unmarshal(b[name], &elements) != nil {
		return nil, badRequest("%s must be an array", name)
	}
	words := make([][]byte, len(elements))
	for i, raw := range elements {
		var err error
		if words[i], err = word(raw); err != nil {
			return nil, badRequest("%s[%d] %v", name, i, err)
		}
	}
	return words, nil
}

// The errors of what follows complete a sentence about a field.

// word reads a string, a number as it was written, or {"base64":"…"}.
func word(raw json.RawMessage) ([]byte, error) {
	var wrapped body
	switch first := raw[0]; {
	case first == '"':
		return text(raw)
	case first == '-' || '0' <= first && first <= '9':
		return raw, nil
	case json.Unmarshal(raw, &wrapped) == nil && len(wrapped) == 1 && wrapped.has("base64"):
		return fromBase64(wrapped["base64"])
	}
	return nil, errors.New(`must be a string, a number or {"base64":"…"}`)
}

func text(raw json.RawMessage) ([]byte, error) {
	var s string
	if raw[0] != '"' || json.Unmarshal(raw, &s) != nil {
		return nil, errors.New("must be a string")
	}
	if strings.ContainsRune(s, utf8.RuneError) && hasLoneSurrogate(raw) {
		return nil, errLoneSurrogate
	}
	return []byte(s), nil
}

var errLoneSurrogate = errors.New("has half of a surrogate pair, which is not text: send such bytes as base64")

// hasLoneSurrogate finds, in valid JSON, an escape that encoding/json would
// silently replace.
func hasLoneSurrogate(raw []byte) bool {
	escape := func(at int) rune {
		if !bytes.HasPrefix(raw[at:], []byte(`\u`)) {
			return 0
		}
		n, _ := strconv.ParseUint(string(raw[at+2:at+6]), 16, 16)
		return rune(n)
	}
	for i := 0; i < len(raw); i++ {
		if raw[i] != '\\' {
			continue
		}
		if r := escape(i); utf16.IsSurrogate(r) {
			if i += len(`\ud83d`); utf16.DecodeRune(r, escape(i)) == utf8.RuneError {
				return true
			}
		}
		i++
	}
	return false
}

func fromBase64(raw json.RawMessage) ([]byte, error) {
	encoded, err := text(raw)
	if err != nil {
		return nil, err
	}
	decoded, err := base64.StdEncoding.AppendDecode([]byte{}, encoded)
	if err != nil {
		return nil, fmt.Errorf("is not base64: %w", err)
	}
	return decoded, nil
}
