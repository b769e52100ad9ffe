package transfer

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/kv"
)

// A plainReader reads the JSON that people and small programs write. Every entry
// becomes a string in database 0.
//
//	{"version": "1.0", "entries": [{"key": "k", "value": "v", "expire_at": "2030-01-01T00:00:00Z"}]}
type plainReader struct {
	*document
	sink    Sink
	report  *Report
	ignored map[string]bool // the names of the fields that the user has been told of
}

func readPlain(d *document, sink Sink, report *Report) error {
	r := plainReader{d, sink, report, make(map[string]bool)}
	if err := r.expect('{'); err != nil {
		return err
	}
	for r.More() {
		name, err := r.Token()
		if err != nil {
			return r.malformed(err)
		}
		if err := r.readField(fmt.Sprint(name)); err != nil {
			return err
		}
	}
	if err := r.expect('}'); err != nil {
		return err
	}
	if ended, err := r.ended(); ended || err != nil {
		return err
	}
	return r.malformed(errors.New("more follows the closing brace"))
}

func (r *plainReader) readField(name string) error {
	if strings.EqualFold(name, "entries") {
		return r.readEntries()
	}
	text, err := r.value()
	if err != nil {
		return err
	}
	if !strings.EqualFold(name, "version") {
		r.ignore(name)
	} else if major, _, _ := strings.Cut(string(plainText(text)), "."); major != "1" {
		return r.errorAtValue(fmt.Errorf(`the version is %.40s, and only "1.0" is known`, text))
	}
	return nil
}

func (r *plainReader) ignore(name string) {
	const enough = 20
	if !r.ignored[name] && len(r.ignored) < enough {
		r.ignored[name] = true
		r.report.Note("the field %.100q is ignored: an entry has key, value and expire_at", name)
	}
}

func (r *plainReader) readEntries() error {
	switch token, err := r.Token(); {
	case err != nil:
		return r.malformed(err)
	case token == nil:
		return nil // how Go writes an empty slice
	case token != json.Delim('['):
		return r.errorAtValue(errors.New("entries must be an array"))
	}
	for n := 1; r.More(); n++ {
		text, err := r.value()
		if err != nil {
			return err
		}
		e, err := r.entry(text)
		if err != nil {
			return r.errorAtValue(fmt.Errorf("entry %d: %w", n, err))
		}
		if err := r.sink.Entry(e); err != nil {
			return err
		}
	}
	return r.expect(']')
}

func (r *plainReader) entry(text []byte) (*kv.Entry, error) {
	var fields map[string]json.RawMessage
	if json.Unmarshal(text, &fields) != nil {
		return nil, errors.New("it is not an object")
	}
	var key, value, expiry json.RawMessage
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		switch strings.ToLower(name) {
		case "key":
			key = fields[name]
		case "value":
			value = fields[name]
		case "expire_at":
			expiry = fields[name]
		default:
			r.ignore(name)
		}
	}
	if key == nil || strings.IndexByte("{[ntf", key[0]) >= 0 {
		return nil, errors.New("it needs a key that is a string")
	}
	e := &kv.Entry{Meta: kv.Meta{Kind: kv.String}, Key: plainText(key)}
	if value == nil {
		return nil, fmt.Errorf("key %.200q has no value", e.Key)
	}
	e.Value = plainText(value)
	var err error
	if e.Deadline, err = plainDeadline(expiry); err != nil {
		return nil, fmt.Errorf("expire_at of key %.200q: %w", e.Key, err)
	}
	return e, nil
}

// plainText returns what a string stands for, and any other value as it is written.
func plainText(value json.RawMessage) []byte {
	var text string
	if len(value) == 0 || value[0] != '"' || json.Unmarshal(value, &text) != nil {
		return value
	}
	return []byte(text)
}

// plainDeadline returns Unix milliseconds, or 0 for none.
func plainDeadline(value json.RawMessage) (int64, error) {
	text := strings.TrimSpace(string(plainText(value)))
	if text == "" || text == "null" || text == "0" || strings.HasPrefix(text, "0001-01-01") {
		return 0, nil
	}
	// This reaches the year 9999, which people write for "never"; timespec ends in 2262.
	if t, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return max(t.UnixMilli(), 1), nil
	}
	t, err := timespec.Parse([]byte(text), time.Now().UnixNano())
	return max(t/int64(time.Millisecond), 1), err
}
