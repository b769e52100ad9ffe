package query

import (
	"cmp"
	"maps"
	"math/bits"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/yoredb/yore/internal/types/history"
)

const (
	// rowTableMemory bounds the rows of one pass over the window.
	rowTableMemory = 64 << 20
	// rowOverhead is about what a row takes in a rowTable, apart from its name and buckets.
	rowOverhead = 128
)

// rank returns the busiest rows. count must add every selected write to the rowTable that it is given.
//
// One pass is enough unless the rows outgrow memory. Then each pass takes a share of the names, and
// a last pass fills in the buckets of the busiest. So the answer is exact however many rows there are.
func rank(req *history.Activity, memory int, count func(*rowTable) error) ([]history.ActivityRow, error) {
	var busiest []history.ActivityRow
	buckets := req.Buckets
	for shares := []nameShare{{}}; len(shares) > 0; {
		t := newRowTable(req, buckets)
		t.memory, t.share = memory, shares[0]
		if err := count(t); err != nil {
			return nil, err
		}
		buckets, shares = t.buckets, append(shares[1:], t.leftOut...)
		busiest = t.busiest(busiest, req.Count)
	}
	if buckets == req.Buckets {
		return busiest, nil
	}
	t := newRowTable(req, req.Buckets)
	for _, row := range busiest {
		t.rows[row.Name] = &history.ActivityRow{Name: row.Name, Buckets: make([]int64, req.Buckets)}
	}
	t.closed = true
	err := count(t)
	return t.busiest(nil, req.Count), err
}

// A nameShare is the names whose hash has certain low bits. The zero nameShare is all names.
type nameShare struct{ mask, bits uint64 }

func (s nameShare) has(name []byte) bool { return s.mask == 0 || xxh3.Hash(name)&s.mask == s.bits }

// A rowTable is the rows of one pass. Its methods ignore a nil row.
type rowTable struct {
	from, span int64
	buckets    int // 0 if none were asked for, or if they have been given up

	rows   map[string]*history.ActivityRow
	last   *history.ActivityRow // the next write is usually in the same row
	closed bool                 // it takes no new names

	size, memory int
	share        nameShare
	leftOut      []nameShare // given up for lack of memory
}

func newRowTable(req *history.Activity, buckets int) *rowTable {
	return &rowTable{from: req.From, span: req.To - req.From, buckets: buckets, rows: make(map[string]*history.ActivityRow)}
}

// row returns the row that has a name, or nil if this pass does not count it.
func (t *rowTable) row(name []byte) *history.ActivityRow {
	if t.last != nil && t.last.Name == string(name) {
		return t.last
	}
	if !t.share.has(name) {
		return nil
	}
	if t.last = t.rows[string(name)]; t.last != nil || t.closed {
		return t.last
	}
	row := &history.ActivityRow{Name: string(name)}
	if t.buckets > 0 {
		row.Buckets = make([]int64, t.buckets)
	}
	t.rows[row.Name] = row
	t.size += rowOverhead + len(name) + 8*t.buckets
	for t.size > t.memory && len(t.rows) > 1 {
		t.shrink()
	}
	return t.rows[row.Name]
}

// shrink gives up the buckets, or if there are none, half of the names.
func (t *rowTable) shrink() {
	if t.buckets == 0 {
		bit := t.share.mask + 1
		t.share.mask |= bit
		t.leftOut = append(t.leftOut, nameShare{t.share.mask, t.share.bits | bit})
		maps.DeleteFunc(t.rows, func(name string, _ *history.ActivityRow) bool { return !t.share.has([]byte(name)) })
	}
	t.buckets, t.size = 0, 0
	for name, row := range t.rows {
		row.Buckets = nil
		t.size += rowOverhead + len(name)
	}
}

// bucketOf returns the bucket of a time in the window. Like the window, a bucket includes its end.
func (t *rowTable) bucketOf(time int64) int {
	if t.buckets == 0 {
		return 0
	}
	high, low := bits.Mul64(uint64(time-t.from), uint64(t.buckets))
	bucket, rest := bits.Div64(high, low, uint64(t.span))
	if rest == 0 {
		bucket--
	}
	return int(bucket)
}

// addAt counts writes that all have one time.
func (t *rowTable) addAt(row *history.ActivityRow, time, writes int64, deleted bool) {
	var deletes int64
	if deleted {
		deletes = writes
	}
	t.addTotals(row, writes, deletes, time, time)
	t.addToBucket(row, t.bucketOf(time), writes)
}

func (*rowTable) addTotals(row *history.ActivityRow, writes, deletes, first, last int64) {
	if row != nil {
		row.Writes, row.Deletes = row.Writes+writes, row.Deletes+deletes
		row.First, row.Last = min(cmp.Or(row.First, first), first), max(row.Last, last)
	}
}

func (t *rowTable) addToBucket(row *history.ActivityRow, bucket int, writes int64) {
	if row != nil && t.buckets > 0 {
		row.Buckets[bucket] += writes
	}
}

// busiest returns the first n of the rowTable's rows and some others, by writes and then by name.
func (t *rowTable) busiest(rows []history.ActivityRow, n int) []history.ActivityRow {
	trim := func() {
		slices.SortFunc(rows, func(a, b history.ActivityRow) int {
			return cmp.Or(cmp.Compare(b.Writes, a.Writes), strings.Compare(a.Name, b.Name))
		})
		rows = rows[:min(n, len(rows))]
	}
	for _, row := range t.rows {
		if row.Writes > 0 {
			rows = append(rows, *row)
		}
		if len(rows) > 2*n {
			trim()
		}
	}
	trim()
	return rows
}
