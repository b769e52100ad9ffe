package transfer

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"
)

// A document is a stream of JSON that knows which line it has reached.
type document struct {
	*json.Decoder
	source   io.Reader
	newlines int // read from source, some of which are still buffered
}

func newDocument(source io.Reader) *document {
	d := &document{source: source}
	d.Decoder = json.NewDecoder(d)
	return d
}

// Read is for the decoder.
func (d *document) Read(p []byte) (int, error) {
	n, err := d.source.Read(p)
	d.newlines += bytes.Count(p[:n], []byte("\n"))
	return n, err
}

// value returns the text of the next value.
func (d *document) value() (json.RawMessage, error) {
	var text json.RawMessage
	if err := d.Decode(&text); err != nil {
		return nil, d.malformed(err)
	}
	// encoding/json would replace such bytes, and nothing names their code page.
	if !utf8.Valid(text) {
		return nil, d.errorAtValue(errors.New("the text is not UTF-8: save the file as UTF-8"))
	}
	return text, nil
}

// expect takes a bracket.
func (d *document) expect(want json.Delim) error {
	got, err := d.Token()
	if err == nil && got != want {
		err = fmt.Errorf("%s was expected", want)
	}
	if err != nil {
		return d.malformed(err)
	}
	return nil
}

// ended reports whether only white space is left.
func (d *document) ended() (bool, error) {
	if d.More() {
		return false, nil
	}
	if _, err := d.Token(); !errors.Is(err, io.EOF) {
		return false, d.malformed(err)
	}
	return true, nil
}

// errorAtValue places err on the line where the last value ended.
func (d *document) errorAtValue(err error) error { return d.onLine(err, false) }

// malformed places the decoder's error on the line where the next value starts.
func (d *document) malformed(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the file ends early")
	}
	return d.onLine(fmt.Errorf("the JSON is malformed: %w", err), true)
}

func (d *document) onLine(err error, next bool) error {
	ahead, _ := io.ReadAll(d.Buffered())
	if next {
		ahead = bytes.TrimLeft(ahead, " \t\r\n")
	}
	return fmt.Errorf("line %d: %w", 1+d.newlines-bytes.Count(ahead, []byte("\n")), err)
}
