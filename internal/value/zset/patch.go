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
	b := value.NewBatch(key, emit)
	for member, score := range packed(whole).ascend {
		b.Add("ZADD", AppendScore(nil, score), member)
	}
	b.Flush()
}

func (zsetType) Describe(key, patch []byte, emit value.Emit) error {
	b := value.NewBatch(key, emit)
	for r := (value.Reader{Rest: patch}); r.More(); {
		switch e, err := readEdit(&r); {
		case err != nil:
			return err
		case e.op == opSet:
			b.Add("ZADD", AppendScore(nil, e.score), e.member)
		case e.op == opRemove:
			b.Add("ZREM", e.member)
		default:
			b.Flush()
			emit("ZREMRANGEBYRANK", key, []byte(strconv.Itoa(e.span.From)), []byte(strconv.Itoa(e.span.To-1)))
		}
	}
	b.Flush()
	return nil
}
