package transfer

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/kinds"
)

// A linesReader reads a snapshot or an export, also after jq has been through it.
// Recovery's reader takes only the very bytes that were written; this one takes any
// layout, and needs only a key's type, name and value.
//
// A file that starts with an intact header claims to be as Yore wrote it, so every
// line must match its checksum, and the trailer must be there. Any other file has
// been made by someone, and is taken as it is.
type linesReader struct {
	sink   Sink
	report *Report
	sealed bool  // the last header was intact, and its trailer is yet to come
	lines  int64 // since that header

	unfollowed int // keys that the replica which wrote the file did not follow

	in    jsonbytes.Reader
	entry kv.Entry
}

type line struct {
	Type       string
	DB         uint16
	Key, Value json.RawMessage
	Deadline   int64 `json:"deadline_ms"`
	Used       time.Time
	Code       json.RawMessage // of a library
	Format     uint64          // of the header
	Lines      int64           // of the trailer
}

const editHint = `if you edited it, drop the header with jq 'select(.type != "header")'`

func readLines(d *document, sink Sink, report *Report) error {
	r := linesReader{sink: sink, report: report}
	for first := true; ; first = false {
		if ended, err := d.ended(); err != nil {
			return err
		} else if ended {
			break
		}
		text, err := d.value()
		if err != nil {
			return err
		}
		deliver, err := r.parse(text)
		if err != nil {
			return d.errorAtValue(err)
		}
		if first && !r.sealed {
			report.Note("the file does not start with an intact header, so its checksums are not verified")
		}
		if deliver != nil {
			if err := deliver(); err != nil {
				return err
			}
		}
	}
	if r.sealed {
		return d.errorAtValue(errors.New("the file ends before its trailer, so it is incomplete; " + editHint))
	}
	if r.unfollowed > 0 {
		report.Note("the file is from a replica that did not follow %s, which may be missing or wrong: see its lines of the type unfollowed",
			count(r.unfollowed, "key", "keys"))
	}
	return nil
}

// parse returns what passes the line to the sink, if it holds data.
func (r *linesReader) parse(text []byte) (deliver func() error, err error) {
	if r.sealed && !intact(text) {
		return nil, errors.New("the line fails its checksum, so the file is damaged; " + editHint)
	}
	var l line
	if err := json.Unmarshal(text, &l); err != nil {
		if field, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return nil, fmt.Errorf("%s is not valid for %q", field.Value, field.Field)
		}
		return nil, err
	}
	r.lines++
	switch l.Type {
	case "header":
		if l.Format > snapshot.Version {
			return nil, &format.Newer{Found: l.Format, Known: snapshot.Version}
		}
		r.sealed, r.lines = intact(text), 1
	case "trailer":
		if r.sealed && l.Lines != r.lines-1 {
			r.report.Note("the file has been filtered: it had %d lines before its trailer, and has %d", l.Lines, r.lines-1)
		}
		r.sealed = false
	case "removed", "erased", "ranges", "upstream":
	case "unfollowed":
		r.unfollowed++
	case "library":
		source, ok := r.decode(nil, kv.String, l.Code)
		if !ok {
			return nil, errors.New("the library's code is malformed")
		}
		return func() error { return r.sink.Library(string(source)) }, nil
	default:
		return func() error { return r.sink.Entry(&r.entry) }, r.parseEntry(&l)
	}
	return nil, nil
}

// intact reports whether a line matches its checksum, as it is or as it was written.
func intact(text []byte) bool {
	if _, ok := format.OpenLine(append(text, '\n')); ok {
		return true
	}
	_, ok := format.OpenLine(append(rewrite(text, false), '\n'))
	return ok
}

func (r *linesReader) parseEntry(l *line) error {
	e, kind := &r.entry, kv.Kind(kinds.Named([]byte(l.Type)))
	if l.Type == "" {
		return errors.New(`the object has neither a "type", as a line of an export does, nor "entries"`)
	} else if kind == kv.None {
		return fmt.Errorf("%.100q is not a known type", l.Type)
	}
	var ok bool
	if e.Key, ok = r.decode(e.Key[:0], kv.String, l.Key); !ok {
		return errors.New("the key is missing, or is not a string")
	}
	e.DB, e.Meta = int(l.DB), kv.Meta{Kind: kind, Deadline: l.Deadline}
	if l.Used.Unix() > 0 {
		e.Used = l.Used.UnixNano()
	}
	if e.Value, ok = r.decode(e.Value[:0], kind, l.Value); !ok || e.Check() != nil {
		return fmt.Errorf("the value of key %.200q is not a well-formed %s", e.Key, kind)
	}
	return nil
}

// decode appends the whole encoding of a value.
func (r *linesReader) decode(dst []byte, kind kv.Kind, text []byte) ([]byte, bool) {
	whole, ok := r.decodeAsWritten(dst, kind, text)
	if !ok && len(text) > 0 {
		return r.decodeAsWritten(dst, kind, rewrite(text, kind == kv.ZSet || kind == kv.Stream))
	}
	return whole, ok
}

func (r *linesReader) decodeAsWritten(dst []byte, kind kv.Kind, text []byte) ([]byte, bool) {
	r.in.Reset(text)
	if t := kinds.Type(kind); t != nil {
		dst = t.ReadJSON(dst, &r.in)
	} else {
		dst = append(dst, r.in.Bytes()...)
	}
	return dst, r.in.Done()
}
