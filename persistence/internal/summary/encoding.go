package summary

import (
	"encoding/binary"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
)

// A summary is a run of unsigned varints. A name is its length and its bytes, and a group refers
// to names by their numbers. A time or offset marked + counts from the one before it.
//
//	summary:  detail exclusion ranges(2) start  n name…  n group…  n part…
//	group:    db cause client command prefix writes deletes first+ last+   first counts from start
//	part:     first+ last+ offset+ n count…                                the first part's from start
//	count:    group+ writes
func (s *Summary) encode() []byte {
	var start int64
	if len(s.Parts) > 0 {
		start = s.Parts[0].First
	}
	var names, groups []byte
	numbers := make(map[string]int64)
	number := func(name string) int64 {
		if _, known := numbers[name]; !known {
			numbers[name], names = int64(len(numbers)), appendText(names, name)
		}
		return numbers[name]
	}
	for _, g := range s.Groups {
		groups = appendNumbers(groups, encodeDB(g.DB), int64(g.Cause), number(g.Client), number(g.Command), number(g.Prefix))
		groups = appendNumbers(groups, g.Writes, g.Deletes, g.First-start, g.Last-g.First)
	}
	b := appendNumbers(nil, int64(s.Detail), int64(s.Exclusion), int64(s.Ranges[0]), int64(s.Ranges[1]), start)
	b = append(appendNumbers(b, int64(len(numbers))), names...)
	b = append(appendNumbers(b, int64(len(s.Groups))), groups...)
	b = appendNumbers(b, int64(len(s.Parts)))
	before := Part{Last: start}
	for _, p := range s.Parts {
		b = appendNumbers(b, p.First-before.Last, p.Last-p.First, p.Offset-before.Offset, int64(len(p.Counts)))
		group := 0
		for _, c := range p.Counts {
			b, group = appendNumbers(b, int64(c.Group-group), c.Writes), c.Group
		}
		before = p
	}
	return b
}

// allDatabases is the db of a flush of all. The databases from that number up are stored as one more.
const allDatabases = 0xff

func encodeDB(db uint16) int64 {
	switch {
	case db == commit.AllDatabases:
		return allDatabases
	case db >= allDatabases:
		return int64(db) + 1
	}
	return int64(db)
}

func (d *decoder) database() uint16 {
	n := uint16(d.below(commit.MaxDatabases + 1))
	switch {
	case n == allDatabases:
		return commit.AllDatabases
	case n > allDatabases:
		return n - 1
	}
	return n
}

func appendNumbers(b []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, uint64(n))
	}
	return b
}

// Decode reads what Builder.Finish returned. Any other bytes may give a *format.Fault.
func Decode(encoded []byte) (*Summary, error) {
	d := decoder{rest: encoded}
	s := &Summary{Detail: Detail(d.below(int(Prefixes) + 1)), Exclusion: uint64(d.number())}
	s.Ranges[0], s.Ranges[1] = uint64(d.number()), uint64(d.number())
	start := d.number()
	names := make([]string, d.length())
	for i := range names {
		n := d.length()
		names[i], d.rest = string(d.rest[:n]), d.rest[n:]
	}
	name := func() string {
		if n := d.below(len(names)); !d.bad {
			return names[n]
		}
		return ""
	}
	s.Groups = make([]Group, d.length())
	for i := range s.Groups {
		g := &s.Groups[i]
		g.Label = Label{d.database(), Cause(d.below(int(Flushed) + 1)), name(), name(), name()}
		g.Writes, g.Deletes, g.First = d.number(), d.number(), start+d.number()
		g.Last = g.First + d.number()
	}
	s.Parts = make([]Part, d.length())
	before := Part{Last: start}
	for i := range s.Parts {
		p := &s.Parts[i]
		p.First = before.Last + d.number()
		p.Last, p.Offset = p.First+d.number(), before.Offset+d.number()
		p.Counts = make([]Count, d.length())
		group := 0
		for j := range p.Counts {
			group += d.below(len(s.Groups) - group)
			p.Counts[j] = Count{group, d.number()}
		}
		before = *p
	}
	if d.bad || len(d.rest) > 0 {
		return nil, &format.Fault{Reason: "the summary is malformed"}
	}
	return s, nil
}

// A decoder reads from the front of some bytes. Once bad is set, every number is 0.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) fail() int {
	d.rest, d.bad = nil, true
	return 0
}

func (d *decoder) number() int64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 {
		return int64(d.fail())
	}
	d.rest = d.rest[n:]
	return int64(v)
}

// below reads a number that must be less than limit.
func (d *decoder) below(limit int) int {
	if n := d.number(); n >= 0 && n < int64(limit) {
		return int(n)
	}
	return d.fail()
}

// length reads how many items follow, each of at least a byte.
func (d *decoder) length() int {
	if n := d.number(); n >= 0 && n <= int64(len(d.rest)) {
		return int(n)
	}
	return d.fail()
}
