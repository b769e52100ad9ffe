package zset

import (
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/value"
)

// A patch is a run of edits:
//
//	| 1 | member: item | score: float |   the member has this score
//	| 2 | member: item |                  the member is removed
//	| 3 | from: uint | count: uint |      these ranks are removed
const (
	opSet = 1 + iota
	opRemove
	opRemoveSpan
)

type edit struct {
	op     byte
	member []byte
	score  float64
	span   Span
}

func readEdit(r *value.Reader) (edit, error) {
	e := edit{op: r.Byte()}
	switch e.op {
	case opSet:
		e.member, e.score = r.Item(), readScore(r)
	case opRemove:
		e.member = r.Item()
	case opRemoveSpan:
		from, count := r.Uint(), r.Uint()
		if count == 0 || max(from, count) > math.MaxInt/2 {
			r.Fail()
		}
		e.span = Span{int(from), int(from + count)}
	default:
		r.Fail()
	}
	return e, r.Err()
}

func (zsetType) Apply(c *value.Cell, patch []byte) error {
	z := Of(c)
	for r := (value.Reader{Rest: patch}); r.More(); {
		switch e, err := readEdit(&r); {
		case err != nil:
			return err
		case e.op == opSet:
			z.Set(e.member, e.score)
		case e.op == opRemove && z.Remove(e.member):
		case e.op == opRemoveSpan && e.span.To <= z.Len():
			z.RemoveSpan(e.span)
		default:
			return value.ErrMalformed
		}
	}
	return nil
}

func (zsetType) Build(key, whole []byte, emit value.Emit) {
	b := batch{key: key, emit: emit}
	for member, score := range packed(whole).ascend {
		b.add("ZADD", appendScore(nil, score), member)
	}
	b.flush()
}

func (zsetType) Describe(key, patch []byte, emit value.Emit) error {
	b := batch{key: key, emit: emit}
	for r := (value.Reader{Rest: patch}); r.More(); {
		switch e, err := readEdit(&r); {
		case err != nil:
			return err
		case e.op == opSet:
			b.add("ZADD", appendScore(nil, e.score), e.member)
		case e.op == opRemove:
			b.add("ZREM", e.member)
		default:
			b.flush()
			emit("ZREMRANGEBYRANK", key, []byte(strconv.Itoa(e.span.From)), []byte(strconv.Itoa(e.span.To-1)))
		}
	}
	b.flush()
	return nil
}

// A batch joins neighbouring commands of one name into commands of bounded size.
type batch struct {
	key   []byte
	emit  value.Emit
	name  string
	args  [][]byte
	bytes int
}

const (
	maxBatchArgs  = 512
	maxBatchBytes = 1 << 20
)

func (b *batch) add(name string, args ...[]byte) {
	if name != b.name || len(b.args) > maxBatchArgs || b.bytes > maxBatchBytes {
		b.flush()
		b.name, b.args = name, append(b.args, b.key)
	}
	for _, arg := range args {
		b.args, b.bytes = append(b.args, arg), b.bytes+len(arg)
	}
}

func (b *batch) flush() {
	if b.name != "" {
		b.emit(b.name, b.args...)
	}
	b.name, b.args, b.bytes = "", b.args[:0], 0
}
