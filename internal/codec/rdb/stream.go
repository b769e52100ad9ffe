package rdb

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/yoredb/yore/internal/value/stream"
)

// A stream is nodes of entries, its marks and its groups. What is in brackets came
// with Redis 7.0, and what is in braces later.
//
//	stream   = count node… length id(last) [id(first) id(max deleted) added] count group… {producers}
//	node     = string(raw id) string(listpack)
//	group    = string(name) id(last) [read] count pending… count consumer… {count raw id(released)…}
//	pending  = raw id, time(8), deliveries
//	consumer = string(name) seen(8) {active(8)} count raw id…
//
// A node's listpack starts with names that its entries may share. Their IDs are
// counted from the node's.
//
//	listpack = live deleted count name… 0 entry…
//	entry    = flags ms seq (value… | count (name value)…) elements
const (
	entryDeleted     = 1
	entrySharesNames = 2

	rawIDSize = 16

	// Redis's default limits on a node.
	nodeEntries = 100
	nodeSize    = 4096
)

func (in *input) id() stream.ID    { return stream.ID{Ms: in.length(), Seq: in.length()} }
func (in *input) rawID() stream.ID { return stream.ID{Ms: in.big(8), Seq: in.big(8)} }

func appendID(dst []byte, id stream.ID) []byte { return appendLength(appendLength(dst, id.Ms), id.Seq) }

func appendRawID(dst []byte, id stream.ID) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, id.Ms), id.Seq)
}

func (d *decoder) readStream(typ byte) {
	s := stream.Stream{Cell: &d.cell}
	d.repeat(func() { d.readNode(s) })
	length := d.length()
	marks := stream.Marks{Last: d.id(), Added: int64(length)}
	if typ >= typeStream70 {
		d.id() // the first entry's
		marks.MaxDeleted, marks.Added = d.id(), int64(d.length())
	}
	if length != uint64(s.Len()) || marks.Last.Less(s.Marks().Last) {
		d.fail("the stream's length or last ID does not match its entries")
		return
	}
	s.SetMarks(marks)
	d.repeat(func() { d.readGroup(s, typ) })
	if typ >= typeStream86 {
		d.skipProducers()
	}
}

// skipProducers passes over the IDs by which XADD IDMP knows a repeated entry.
func (d *decoder) skipProducers() {
	_, _ = d.length(), d.length() // for how long, and how many, are kept
	d.repeat(func() {
		d.string()
		d.repeat(func() { _, _ = d.string(), d.id() })
	})
	_, _ = d.length(), d.length() // counters
}

func (d *decoder) readNode(s stream.Stream) {
	key := input{buf: d.string()}
	base := key.rawID()
	if len(key.buf) != rawIDSize {
		d.fail("a stream node's ID is malformed")
	}
	p := openListpack(d.string())
	entries := p.int() + p.int()
	var names, pairs [][]byte
	for n := p.int(); n > 0 && p.ok(); n-- {
		names = append(names, p.next())
	}
	p.int()
	for ; entries > 0 && p.ok() && d.sound(); entries-- {
		flags := p.int()
		id := stream.ID{Ms: base.Ms + uint64(p.int()), Seq: base.Seq + uint64(p.int())}
		switch pairs = takePairs(pairs[:0], p, flags, names); {
		case flags&entryDeleted != 0:
		case len(pairs) == 0 || !s.Marks().Last.Less(id):
			p.fail("entry %s is empty or out of order", id.Append(nil))
		default:
			s.Add(id, pairs)
		}
	}
	p.close(&d.input)
}

// takePairs reads the rest of an entry, and appends its names and values in turn.
func takePairs(pairs [][]byte, p *pack, flags int64, shared [][]byte) [][]byte {
	if flags&entrySharesNames != 0 {
		for _, name := range shared {
			pairs = append(pairs, name, p.next())
		}
	} else {
		for n := p.int(); n > 0 && p.ok(); n-- {
			pairs = append(pairs, p.next(), p.next())
		}
	}
	p.int()
	return pairs
}

func (d *decoder) readGroup(s stream.Stream, typ byte) {
	name, at := d.string(), stream.Position{Last: d.id(), Read: stream.Unknown}
	if typ >= typeStream70 {
		at.Read = int64(d.length())
	} else if lag, known := s.Counter().Lag(at); known {
		at.Read = s.Marks().Added - lag
	}
	g, created := s.AddGroup(name, at)
	d.unique(created, name)

	unowned := make(map[stream.ID]stream.Pending)
	d.repeat(func() {
		p := stream.Pending{ID: d.rawID(), Time: d.signed(8), Count: int64(d.length())}
		if _, twice := unowned[p.ID]; twice {
			d.fail("entry %s is pending twice", p.ID.Append(nil))
		}
		unowned[p.ID] = p
	})
	d.repeat(func() { d.readConsumer(g, typ, unowned) })
	if typ >= typeStream88 {
		// XNACK leaves entries pending with no consumer. Here they go to the one with no name.
		d.repeat(func() {
			k, _ := g.AddConsumer(nil, 0)
			d.readOwned(k, unowned)
		})
	}
	if len(unowned) > 0 {
		d.fail("group %.100q has a pending entry that no consumer has", g.Name())
	}
}

func (d *decoder) readConsumer(g stream.Group, typ byte, unowned map[stream.ID]stream.Pending) {
	name := d.string()
	k, created := g.AddConsumer(name, max(d.signed(8), 0)) // a consumer never reports a time before 1970
	d.unique(created, name)
	if typ >= typeStream72 {
		k.SetActive(max(d.signed(8), stream.Never))
	}
	d.repeat(func() { d.readOwned(k, unowned) })
}

// readOwned reads the ID of a pending entry, and gives the entry to k.
func (d *decoder) readOwned(k stream.Consumer, unowned map[stream.ID]stream.Pending) {
	id := d.rawID()
	p, ok := unowned[id]
	if !ok {
		d.fail("consumer %.100q has entry %s, which is not pending or is another's", k.Name(), id.Append(nil))
	}
	delete(unowned, id)
	k.Assign(id, p.Time, p.Count)
}

func appendStream(dst []byte, typ byte, s stream.Stream) []byte {
	start := len(dst)
	dst, nodes := appendNodes(dst, s)
	oldest, _ := s.Oldest()
	return appendAfterNodes(slices.Insert(dst, start, appendCount(nil, nodes)...), typ, s, s.Len(), oldest.ID)
}

func appendNodes(dst []byte, s stream.Stream) (_ []byte, nodes int) {
	var n node
	for e := range s.Range(stream.ID{}, stream.MaxID, false) {
		if len(n.entries) > 0 && (len(n.entries) == nodeEntries || n.size+entrySize(e) > nodeSize) {
			dst, nodes = n.appendTo(dst), nodes+1
		}
		n.entries, n.size = append(n.entries, e), n.size+entrySize(e)
	}
	if len(n.entries) > 0 {
		dst, nodes = n.appendTo(dst), nodes+1
	}
	return dst, nodes
}

// appendAfterNodes appends the rest of a stream, whose nodes held length entries from first on.
func appendAfterNodes(dst []byte, typ byte, s stream.Stream, length int, first stream.ID) []byte {
	marks := s.Marks()
	dst = appendID(appendCount(dst, length), marks.Last)
	if typ >= typeStream70 {
		dst = appendLength(appendID(appendID(dst, first), marks.MaxDeleted), uint64(marks.Added))
	}
	dst = appendCount(dst, s.NumGroups())
	for g := range s.Groups {
		dst = appendGroup(dst, typ, g)
	}
	return dst
}

// entrySize is about what an entry adds to a node.
func entrySize(e stream.Entry) (size int) {
	for name, val := range e.Fields {
		size += len(name) + len(val)
	}
	return size
}

// A node gathers the entries of one listpack.
type node struct {
	entries []stream.Entry
	size    int
	out     listpackWriter
}

// appendTo appends the node, and starts on another.
func (n *node) appendTo(dst []byte) []byte {
	w, base, shared := &n.out, n.entries[0].ID, appendNames(nil, n.entries[0])
	w.int(int64(len(n.entries)))
	w.int(0)
	w.int(int64(len(shared)))
	for _, name := range shared {
		w.text(name)
	}
	w.int(0)
	var names [][]byte
	for _, e := range n.entries {
		names = appendNames(names[:0], e)
		writeEntry(w, e, base, slices.EqualFunc(names, shared, bytes.Equal))
	}
	n.entries, n.size = n.entries[:0], 0
	return w.appendTo(appendRawID(appendCount(dst, rawIDSize), base))
}

func appendNames(names [][]byte, e stream.Entry) [][]byte {
	for name := range e.Fields {
		names = append(names, name)
	}
	return names
}

func writeEntry(w *listpackWriter, e stream.Entry, base stream.ID, sharesNames bool) {
	before, flags := w.count, int64(0)
	if sharesNames {
		flags = entrySharesNames
	}
	w.int(flags)
	w.int(int64(e.ID.Ms - base.Ms))
	w.int(int64(e.ID.Seq - base.Seq))
	if !sharesNames {
		w.int(int64(e.Len()))
	}
	for name, val := range e.Fields {
		if !sharesNames {
			w.text(name)
		}
		w.text(val)
	}
	w.int(int64(w.count - before))
}

func appendGroup(dst []byte, typ byte, g stream.Group) []byte {
	at := g.Position()
	if dst = appendID(appendString(dst, g.Name()), at.Last); typ >= typeStream70 {
		dst = appendLength(dst, uint64(at.Read))
	}
	dst = appendCount(dst, g.NumPending())
	for p := range g.Pending(stream.ID{}) {
		dst = binary.LittleEndian.AppendUint64(appendRawID(dst, p.ID), uint64(p.Time))
		dst = appendLength(dst, uint64(p.Count))
	}
	dst = appendCount(dst, g.NumConsumers())
	for k := range g.Consumers {
		dst = binary.LittleEndian.AppendUint64(appendString(dst, k.Name()), uint64(k.Seen()))
		dst = appendCount(dst, k.NumPending())
		for p := range k.Pending(stream.ID{}) {
			dst = appendRawID(dst, p.ID)
		}
	}
	return dst
}
