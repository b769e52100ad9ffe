package rdb

import (
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/internal/value/zset"
)

// maxValueSize is the memory of the largest collection that is decoded: the log
// holds no larger one whole.
const maxValueSize = 2<<30 - 1

// A decoder builds a collection with the methods that commands use, so that it ends
// up in the form that they would have given it.
type decoder struct {
	input
	valkey        bool // types and opcodes have Valkey's meanings
	cell          value.Cell
	first, second []byte // the strings last read
	whole         []byte
}

// An encoding is how one type of value lays out its collection.
type encoding struct {
	kind kv.Kind
	read func(*decoder)
}

var encodings = map[byte]encoding{
	typeList:               {kv.List, repeated((*decoder).readElement)},
	typeListZiplist:        {kv.List, packed(openZiplist, (*decoder).takeElement)},
	typeListZiplists:       {kv.List, repeated(packed(openZiplist, (*decoder).takeElement))},
	typeListListpacks:      {kv.List, repeated((*decoder).readListNode)},
	typeSet:                {kv.Set, repeated((*decoder).readMember)},
	typeSetIntset:          {kv.Set, packed(openIntset, (*decoder).takeMember)},
	typeSetListpack:        {kv.Set, packed(openListpack, (*decoder).takeMember)},
	typeHash:               {kv.Hash, repeated(func(d *decoder) { d.readField() })},
	typeHashZipmap:         {kv.Hash, packed(openZipmap, (*decoder).takeField)},
	typeHashZiplist:        {kv.Hash, packed(openZiplist, (*decoder).takeField)},
	typeHashListpack:       {kv.Hash, packed(openListpack, (*decoder).takeField)},
	typeZSet:               {kv.ZSet, repeated((*decoder).readScored)},
	typeZSetText:           {kv.ZSet, repeated((*decoder).readScoredText)},
	typeZSetZiplist:        {kv.ZSet, packed(openZiplist, (*decoder).takeScored)},
	typeZSetListpack:       {kv.ZSet, packed(openListpack, (*decoder).takeScored)},
	typeStream5:            {kv.Stream, func(d *decoder) { d.readStream(typeStream5) }},
	typeStream70:           {kv.Stream, func(d *decoder) { d.readStream(typeStream70) }},
	typeStream72:           {kv.Stream, func(d *decoder) { d.readStream(typeStream72) }},
	typeTimedHash:          {kv.Hash, (*decoder).readTimedHash},
	typeTimedListpack:      {kv.Hash, (*decoder).readTimedListpack},
	typeDraftTimedHash:     {kv.Hash, repeated((*decoder).readDraftTimedField)},
	typeDraftTimedListpack: {kv.Hash, packed(openListpack, (*decoder).takeTimedField)},
	typeStream86:           {kv.Stream, func(d *decoder) { d.readStream(typeStream86) }},
	typeStream88:           {kv.Stream, func(d *decoder) { d.readStream(typeStream88) }},
}

// valkeyEncodings take the place of encodings from firstForkedType on.
var valkeyEncodings = map[byte]encoding{
	typeValkeyTimedHash: {kv.Hash, repeated((*decoder).readValkeyTimedField)},
}

const (
	foreignModule = "the value belongs to the module type %s, and Yore has no modules"
	foreignArray  = "the value is an array, and Yore has no arrays"
)

// value reads a value. Its whole encoding is valid until the next call, and empty
// for a collection with nothing in it.
func (d *decoder) value(typ byte) (kv.Kind, []byte) {
	enc, known := encodings[typ]
	if d.valkey && typ >= firstForkedType {
		enc, known = valkeyEncodings[typ]
	}
	switch {
	case typ == typeString:
		d.whole = d.appendString(d.whole[:0])
		return kv.String, d.whole
	case known:
		d.cell.Reset(nil, nil)
		if enc.read(d); d.sound() {
			d.whole = d.cell.AppendWhole(d.whole[:0])
			return enc.kind, d.whole
		}
	case typ == typeModule || typ == typeOldModule:
		d.refuse(ErrForeignType, foreignModule, moduleName(d.length()))
	case typ == typeArray && !d.valkey:
		d.refuse(ErrForeignType, foreignArray)
	default:
		d.fail("%d is not a known type of value", typ)
	}
	return kv.None, nil
}

// sound is ok for the loops that add to a collection. It also drops the patch, which
// nobody wants, and stops a collection that has grown too large.
func (d *decoder) sound() bool {
	d.cell.Patch = d.cell.Patch[:0]
	if d.cell.Large != nil && d.cell.Large.Size() > maxValueSize {
		d.refuse(ErrUnsupported, "the collection takes 2 GB or more")
	}
	return d.ok()
}

// repeat reads a count, and then that many of something.
func (d *decoder) repeat(read func()) {
	for n := d.length(); n > 0 && d.sound(); n-- {
		read()
	}
}

func repeated(read func(*decoder)) func(*decoder) {
	return func(d *decoder) { d.repeat(func() { read(d) }) }
}

// packed reads a string that holds a pack, and takes from it until it is empty.
func packed(open func([]byte) *pack, take func(*decoder, *pack)) func(*decoder) {
	return func(d *decoder) {
		p := open(d.string())
		for p.more() && d.sound() {
			take(d, p)
		}
		p.close(&d.input)
	}
}

// string reads a string that is valid until the next call.
func (d *decoder) string() []byte {
	d.first = d.appendString(d.first[:0])
	return d.first
}

func (d *decoder) readElement()        { list.Of(&d.cell).Push(list.Right, d.string()) }
func (d *decoder) takeElement(p *pack) { list.Of(&d.cell).Push(list.Right, p.next()) }

func (d *decoder) readListNode() {
	const oneElement, manyElements = 1, 2
	switch container := d.length(); container {
	case oneElement:
		d.readElement()
	case manyElements:
		packed(openListpack, (*decoder).takeElement)(d)
	default:
		d.fail("%d is not a known type of list node", container)
	}
}

func (d *decoder) readMember()        { d.addMember(d.string()) }
func (d *decoder) takeMember(p *pack) { d.addMember(p.next()) }

func (d *decoder) addMember(member []byte) { d.unique(set.Of(&d.cell).Add(member), member) }

// readField returns the field's name, which is valid until the next string is read.
func (d *decoder) readField() []byte {
	field := d.string()
	d.second = d.appendString(d.second[:0])
	d.addField(field, d.second)
	return field
}

func (d *decoder) takeField(p *pack) { d.addField(p.next(), p.next()) }

func (d *decoder) addField(field, val []byte) { d.unique(hash.Of(&d.cell).Set(field, val), field) }

func (d *decoder) readScored()        { d.addScored(d.string(), math.Float64frombits(d.little(8))) }
func (d *decoder) takeScored(p *pack) { d.addScored(p.next(), parseScore(p.next())) }

func (d *decoder) readScoredText() {
	const notANumber, plusInfinity, minusInfinity = 253, 254, 255
	switch member, size := d.string(), d.byte(); size {
	case notANumber:
		d.addScored(member, math.NaN())
	case plusInfinity:
		d.addScored(member, math.Inf(1))
	case minusInfinity:
		d.addScored(member, math.Inf(-1))
	default:
		d.addScored(member, parseScore(d.take(int(size))))
	}
}

func parseScore(text []byte) float64 {
	score, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return math.NaN()
	}
	return score
}

func (d *decoder) addScored(member []byte, score float64) {
	if math.IsNaN(score) {
		d.fail("the score of %.100q is not a number", member)
		return
	}
	d.unique(zset.Of(&d.cell).Set(member, score) == zset.Added, member)
}

func (d *decoder) unique(added bool, name []byte) {
	if !added {
		d.fail("%.100q comes twice", name)
	}
}
