// Package snapshot is the format of snapshots: JSON Lines, which jq reads.
//
//	{"type":"header","format":1,"time":T,"explicit":false,"logged":true,"salvaged":false,"floor":0,"spent":0,"unerased":0,"crc":C}
//	{"type":"ranges","slots":"0-127","departed":0,"erased":0,"arrived":N,"until":N,"move":7,"shipment":"5d41402abc4b2a76","part":0,"crc":C}
//	{"type":"removed","id":"9f2c01d4e07a55b3","version":4,"crc":C}
//	{"type":"string","db":0,"key":"price","value":"12","version":2,"created":T,"updated":T,"used":T,"frequency":5,"deadline_ms":1893456060000,"crc":C}
//	{"type":"library","name":"mylib","code":"#!lua name=mylib\n…","crc":C}
//	{"type":"upstream","id":"8de1787b…","offset":1204,"db":0,"seen":N,"unseen":[[N,N]],"crc":C}
//	{"type":"unfollowed","db":0,"key":"doc:1","crc":C}
//	{"type":"erased","blank":"    ","crc":C}
//	{"type":"trailer","lines":8,"checksum":"d87f7e0c","crc":C}
//
// Each line's crc covers that line, so that one key can be read and trusted
// alone. The trailer's checksum covers all the lines before it. deadline_ms is
// left out if there is none. See package jsonbytes for bytes and times, and each
// type's package for the value of a collection.
//
// A line may be of any length. Neither Reader nor Writer holds a long one in memory; see kv.Entry.Long.
//
// An export has the same form, but a key whose version is not known lacks the fields
// from version to frequency. Reader refuses such a line.
package snapshot

import (
	"fmt"
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/kinds"
)

// Version is the format that this package writes.
const Version = 1

// Header is a snapshot's first line.
type Header struct {
	Time     int64
	Explicit bool // asked for by SAVE or BGSAVE
	Logged   bool // a segment of the log starts at Time
	Salvaged bool // what a repair could read of a damaged snapshot
	// MaxRemoved and MaxLost are as in commit.Versions.
	MaxRemoved, MaxLost uint64
	// Unerased is the time of the oldest FORGET that had not been carried out, or 0.
	Unerased int64
}

// Type says which part of a Line is set.
type Type uint8

// The types of line.
const (
	HeaderLine Type = iota + 1
	RemovedLine
	KeyLine
	LibraryLine
	RangesLine
	UpstreamLine
	UnfollowedLine // sets only the DB and Key of Entry
	erasedLine
	trailerLine
)

// A Line is one decoded line. Its bytes are valid until it is next decoded into.
type Line struct {
	Offset   int64
	Type     Type
	Header   Header
	Removed  commit.RemovedVersion
	Entry    kv.Entry
	Library  struct{ Name, Code string }
	Ranges   Ranges
	Upstream commit.UpstreamState // without Unfollowed

	text    []byte // nil if the line is long
	long    span   // where a long line is, without its seal
	stored  storedValue
	skim    bool // a key's line is decoded only as far as the key
	trailer trailer
	whole   []byte // holds a collection's value
	in      jsonbytes.Reader
}

// Ranges is a line about ranges of slots that have moved. Such lines follow the header.
type Ranges struct {
	Set   slot.Set
	State commit.RangeState
	// Erased is the time up to which removed ranges have been erased from the folder.
	Erased int64
}

type trailer struct {
	lines int64
	sum   uint32
}

func appendHeader(b []byte, h Header) []byte {
	b = fmt.Appendf(b, `{"type":"header","format":%d,"time":`, Version)
	return fmt.Appendf(jsonbytes.AppendTime(b, h.Time), `,"explicit":%t,"logged":%t,"salvaged":%t,"floor":%d,"spent":%d,"unerased":%d`,
		h.Explicit, h.Logged, h.Salvaged, h.MaxRemoved, h.MaxLost, h.Unerased)
}

func (l *Line) decodeHeader() {
	in := &l.in
	if in.Expect(`,"format":`).Uint(Version) != Version {
		in.Fail()
	}
	l.Header = Header{
		Time:       in.Expect(`,"time":`).Time(),
		Explicit:   in.Expect(`,"explicit":`).Bool(),
		Logged:     in.Expect(`,"logged":`).Bool(),
		Salvaged:   in.Expect(`,"salvaged":`).Bool(),
		MaxRemoved: in.Expect(`,"floor":`).Uint(math.MaxInt64),
		MaxLost:    in.Expect(`,"spent":`).Uint(math.MaxInt64),
		Unerased:   in.Expect(`,"unerased":`).Int(),
	}
}

func appendRemoved(b []byte, g commit.RemovedVersion) []byte {
	return fmt.Appendf(b, `{"type":"removed","id":"%016x","version":%d`, g.ID, g.Version)
}

func (l *Line) decodeRemoved() {
	l.Removed = commit.RemovedVersion{ID: l.hex(`,"id":`, 64), Version: l.in.Expect(`,"version":`).Uint(math.MaxInt64)}
}

func appendRanges(b []byte, r Ranges) []byte {
	p, o := r.State, r.State.Origin
	return fmt.Appendf(b, `{"type":"ranges","slots":"%s","departed":%d,"erased":%d,"arrived":%d,"until":%d,"move":%d,"shipment":"%016x","part":%d`,
		r.Set, p.RemovedAt, r.Erased, p.ImportedAt, p.Until, o.Move, o.Stream, o.Part)
}

func (l *Line) decodeRanges() {
	in, r := &l.in, &l.Ranges
	if r.Set.UnmarshalText(in.Expect(`,"slots":`).Bytes()) != nil {
		in.Fail()
	}
	r.State.RemovedAt, r.Erased = in.Expect(`,"departed":`).Int(), in.Expect(`,"erased":`).Int()
	r.State.ImportedAt, r.State.Until = in.Expect(`,"arrived":`).Int(), in.Expect(`,"until":`).Int()
	r.State.Origin = commit.Origin{
		Move:   in.Expect(`,"move":`).Int(),
		Stream: l.hex(`,"shipment":`, 64),
		Part:   int(in.Expect(`,"part":`).Uint(slot.Ranges - 1)),
	}
}

func (l *Line) hex(field string, bits int) uint64 {
	v, err := strconv.ParseUint(string(l.in.Expect(field).Bytes()), 16, bits)
	if err != nil {
		l.in.Fail()
	}
	return v
}

func writeEntry(w *jsonbytes.Writer, e *kv.Entry) {
	w.Buf = append(append(w.Buf, `{"type":"`...), e.Kind.String()...)
	w.Buf = strconv.AppendInt(append(w.Buf, `","db":`...), int64(e.DB), 10)
	w.Bytes(`,"key":`, e.Key)
	w.Raw(`,"value":`)
	switch t := kinds.Type(e.Kind); {
	case e.Long != nil:
		e.Long.WriteJSON(w)
	case t == nil:
		w.Bytes("", e.Value)
	default:
		// Growing by steps would copy a large line many times over, and slices.Grow would
		// touch the pages that it does not need.
		if need := len(w.Buf) + 2*len(e.Value); need > cap(w.Buf) {
			w.Buf = append(make([]byte, 0, need+need/4), w.Buf...)
		}
		w.Buf = t.AppendJSON(w.Buf, e.Value)
	}
	w.Buf = appendMeta(w.Buf, &e.Meta)
}

func appendMeta(b []byte, e *kv.Meta) []byte {
	if e.Version != 0 {
		b = strconv.AppendUint(append(b, `,"version":`...), e.Version, 10)
		b = jsonbytes.AppendTime(append(b, `,"created":`...), e.Created)
		b = jsonbytes.AppendTime(append(b, `,"updated":`...), e.Updated)
		b = jsonbytes.AppendTime(append(b, `,"used":`...), e.Used)
		b = strconv.AppendInt(append(b, `,"frequency":`...), int64(e.Frequency), 10)
	}
	if e.Deadline != 0 {
		b = strconv.AppendInt(append(b, `,"deadline_ms":`...), e.Deadline, 10)
	}
	return b
}

func (l *Line) decodeEntry(kind kv.Kind) {
	in, e := &l.in, &l.Entry
	e.DB = int(in.Expect(`,"db":`).Uint(kv.MaxDatabases - 1))
	e.Key = in.Expect(`,"key":`).Bytes()
	if in.Expect(`,"value":`); l.skim {
		return
	}
	e.Value, e.Long = nil, nil
	switch t := kinds.Type(kind); {
	case l.text == nil && l.skipLongValue(kind):
	case t != nil:
		l.whole = t.ReadJSON(l.whole[:0], in)
		e.Value = l.whole
	default:
		e.Value = in.Bytes()
	}
	e.Meta = kv.Meta{
		Kind:      kind,
		Version:   in.Expect(`,"version":`).Uint(math.MaxInt64),
		Created:   in.Expect(`,"created":`).Time(),
		Updated:   in.Expect(`,"updated":`).Time(),
		Used:      in.Expect(`,"used":`).Time(),
		Frequency: uint8(in.Expect(`,"frequency":`).Uint(math.MaxUint8)),
	}
	if e.Version == 0 {
		in.Fail() // it would be written back as an export's line, which no snapshot may have
	}
	if in.Accept(`,"deadline_ms":`) {
		e.Deadline = in.Int()
	}
}

func appendLibrary(b []byte, name, code string) []byte {
	b = jsonbytes.Append(append(b, `{"type":"library","name":`...), []byte(name))
	return jsonbytes.Append(append(b, `,"code":`...), []byte(code))
}

func appendTrailer(b []byte, t trailer) []byte {
	return fmt.Appendf(b, `{"type":"trailer","lines":%d,"checksum":"%08x"`, t.lines, t.sum)
}

// decode reads the text of the line at offset, with its newline.
func (l *Line) decode(text []byte, offset int64) error {
	if offset == 0 {
		if err := format.CheckVersion(text, Version); err != nil {
			return err
		}
	}
	body, ok := format.OpenLine(text)
	if !ok {
		return badChecksum(offset)
	}
	l.in.Reset(body)
	l.Offset, l.text = offset, text
	return l.decodeBody()
}

func badChecksum(offset int64) error {
	return &format.Fault{Offset: offset, Reason: "a line fails its checksum"}
}

// decodeBody reads the line that l.in is at the start of.
func (l *Line) decodeBody() error {
	in, offset := &l.in, l.Offset
	switch name := in.Expect(`{"type":`).Bytes(); string(name) {
	case "removed":
		l.Type = RemovedLine
		l.decodeRemoved()
	case "header":
		l.Type = HeaderLine
		l.decodeHeader()
	case "trailer":
		l.Type = trailerLine
		l.trailer = trailer{in.Expect(`,"lines":`).Int(), uint32(l.hex(`,"checksum":`, 32))}
	case "library":
		l.Type = LibraryLine
		l.Library.Name = string(in.Expect(`,"name":`).Bytes())
		l.Library.Code = string(in.Expect(`,"code":`).Bytes())
	case "ranges":
		l.Type = RangesLine
		l.decodeRanges()
	case "upstream":
		l.Type = UpstreamLine
		l.decodeUpstream()
	case "unfollowed":
		l.Type = UnfollowedLine
		l.decodeUnfollowed()
	case "erased":
		l.Type = erasedLine
		in.Expect(`,"blank":`).Pieces(func([]byte) {})
	default:
		kind := kv.Kind(kinds.Named(name))
		if kind == kv.None {
			in.Fail()
		}
		l.Type = KeyLine
		if l.decodeEntry(kind); l.skim && !in.Failed() {
			return nil
		}
	}
	if !in.Done() || (l.Type == HeaderLine) != (offset == 0) {
		return &format.Fault{Offset: offset, Reason: "a line is malformed"}
	}
	return nil
}
