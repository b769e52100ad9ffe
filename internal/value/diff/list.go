package diff

import (
	"bytes"
	"slices"
	"sort"
	"strconv"

	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/list"
)

const (
	// maxEdits is the most removals and additions that the search for the fewest will try. Its
	// memory grows with their square.
	maxEdits = 1024
	// maxSteps bounds the time of those searches for one list, apart from a share for each item.
	maxSteps = 1 << 24
)

func items(c *value.Cell) [][]byte {
	all := make([][]byte, list.Of(c).Len())
	if len(all) == 0 {
		return nil
	}
	cursor := list.Of(c).From(list.Left)
	for i := range all {
		all[i] = cursor.Next()
	}
	return all
}

// A point is a position in the old list and one in the new.
type point struct{ a, b int }

// An aligner finds the items that two lists share, in order, and reports all others. So a push
// is one added item, though it moves every item after it.
type aligner struct {
	*collector
	a, b  [][]byte
	steps int // that are left
}

func compareLists(c *collector, a, b [][]byte) {
	l := aligner{collector: c, a: a, b: b, steps: maxSteps + 4*(len(a)+len(b))}
	from, to := l.trim(point{}, point{len(a), len(b)})
	if l.reportFewestEdits(from, to) {
		return
	}
	// The lists are far apart, as a busy queue soon is. Align them on the items that each has once.
	for _, anchor := range append(l.anchors(from, to), to) {
		if low, high := l.trim(from, anchor); !l.reportFewestEdits(low, high) {
			l.report(low, high)
		}
		from = point{anchor.a + 1, anchor.b + 1}
	}
}

// trim narrows a part of the lists past the items that are equal at its two ends.
func (l *aligner) trim(from, to point) (low, high point) {
	for from = l.skipEqual(from, to); from.a < to.a && from.b < to.b && bytes.Equal(l.a[to.a-1], l.b[to.b-1]); {
		to = point{to.a - 1, to.b - 1}
	}
	return from, to
}

func (l *aligner) skipEqual(at, to point) point {
	for at.a < to.a && at.b < to.b && bytes.Equal(l.a[at.a], l.b[at.b]) {
		at = point{at.a + 1, at.b + 1}
	}
	return at
}

// report takes a part in which the lists share nothing. If it starts at the same position in
// both, its items count as replaced, as by LSET.
func (l *aligner) report(at, to point) {
	position := func(i int) []byte { return strconv.AppendInt(nil, int64(i), 10) }
	for ; at.a == at.b && at.a < to.a && at.b < to.b; at = (point{at.a + 1, at.b + 1}) {
		if !bytes.Equal(l.a[at.a], l.b[at.b]) {
			l.add(func() Element {
				return Element{Name: position(at.a), Before: present(l.a[at.a]), After: present(l.b[at.b])}
			})
		}
	}
	for ; at.a < to.a; at.a++ {
		l.add(func() Element { return Element{Name: position(at.a), Before: present(l.a[at.a])} })
	}
	for ; at.b < to.b; at.b++ {
		l.add(func() Element { return Element{Name: position(at.b), After: present(l.b[at.b])} })
	}
}

// A path is a way through the lists that ends with one edit, and then a run of equal items.
type path struct {
	run, end point // where the run starts and ends
	previous *path
}

// reportFewestEdits reports a part with the fewest removals and additions, by Myers's algorithm.
// If that is too much work, it reports nothing and returns false.
func (l *aligner) reportFewestEdits(from, to point) bool {
	if from.a == to.a || from.b == to.b {
		l.report(from, to)
		return true
	}
	// After n edits, paths[i] is the one that has come furthest with i removals and n-i additions.
	paths := []*path{{run: from, end: l.skipEqual(from, to)}}
	for len(paths) <= maxEdits && l.steps > 0 {
		longer := make([]*path, len(paths)+1)
		for i := range longer {
			var p path
			if i > 0 && paths[i-1] != nil && paths[i-1].end.a < to.a {
				p = path{run: point{paths[i-1].end.a + 1, paths[i-1].end.b}, previous: paths[i-1]}
			}
			if i < len(paths) && paths[i] != nil && paths[i].end.b < to.b && paths[i].end.a >= p.run.a {
				p = path{run: point{paths[i].end.a, paths[i].end.b + 1}, previous: paths[i]}
			}
			if p.previous == nil {
				continue
			}
			if p.end = l.skipEqual(p.run, to); p.end == to {
				l.reportPath(&p, from, to)
				return true
			}
			longer[i], l.steps = &p, l.steps-(1+p.end.a-p.run.a)
		}
		paths = longer
	}
	return false
}

// reportPath reports what lies between the runs of a path.
func (l *aligner) reportPath(last *path, from, to point) {
	var runs []*path
	for p := last; p != nil; p = p.previous {
		if p.run != p.end {
			runs = append(runs, p)
		}
	}
	for _, p := range slices.Backward(runs) {
		l.report(from, p.run)
		from = p.end
	}
	l.report(from, to)
}

// anchors returns the most items that are in the same order in both lists, among those that each
// list has exactly once.
func (l *aligner) anchors(from, to point) []point {
	type sighting struct{ inA, inB, positionB int }
	seen := make(map[string]sighting, to.b-from.b)
	for i := from.b; i < to.b; i++ {
		seen[string(l.b[i])] = sighting{inB: seen[string(l.b[i])].inB + 1, positionB: i}
	}
	for _, item := range l.a[from.a:to.a] {
		if s, shared := seen[string(item)]; shared {
			s.inA++
			seen[string(item)] = s
		}
	}
	// tails[n] is the chain of n+1 anchors that ends earliest in the new list.
	var tails []*path
	for i := from.a; i < to.a; i++ {
		s := seen[string(l.a[i])]
		if s.inA != 1 || s.inB != 1 {
			continue
		}
		p := &path{run: point{i, s.positionB}}
		n := sort.Search(len(tails), func(n int) bool { return tails[n].run.b > s.positionB })
		if n > 0 {
			p.previous = tails[n-1]
		}
		if n == len(tails) {
			tails = append(tails, nil)
		}
		tails[n] = p
	}
	anchors := make([]point, len(tails))
	for n := len(tails) - 1; n >= 0; n-- {
		anchors[n] = tails[n].run
		if n > 0 {
			tails[n-1] = tails[n].previous
		}
	}
	return anchors
}
