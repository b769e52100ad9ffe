package undo

import (
	"slices"

	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/list"
)

// An undo's script tells which items of a list it changed, since the patch cannot: that drops and
// pushes everything between a changed item and the nearer end. The script goes from left to right.
// Each step is one of these bytes and a count, and the values are those of the resulting list.
const (
	keepItems = iota
	removeItems
	insertItems
	setItems
)

// A run is neighbouring items that get the same step.
type run struct {
	step   byte
	first  *item
	n      int
	values [][]byte // the new ones
}

func (r *run) stays() bool { return r.step == keepItems || r.step == setItems }

// planList decides every item of the list.
func (p *planner) planList(l *items) draft {
	var runs []run
	var d draft
	// Other items may have the same values, so the result is compared with the list as it is.
	compared := l.edge(list.Left)
	for it := l.root.all[list.Right]; it != &l.root; it = it.all[list.Right] {
		val := it.value
		if it.element != nil {
			val = p.decide(it.element, it.value, it.label)
		}
		var step byte
		switch {
		case val == nil && it.value == nil:
			continue
		case val == nil:
			step = removeItems
		case it.value == nil:
			step = insertItems
		case !same(val, it.value):
			step = setItems
		}
		if len(runs) == 0 || runs[len(runs)-1].step != step {
			runs = append(runs, run{step: step, first: it})
		}
		r := &runs[len(runs)-1]
		if r.n++; step == insertItems || step == setItems {
			r.values, d.restores = append(r.values, val), true
		}
		if step != keepItems {
			d.growth += weight("", val) - weight("", it.value)
		}
		if val != nil {
			d.exists, d.changed = true, d.changed || !same(val, compared.value)
			compared = compared.present[list.Right]
		}
	}
	if d.changed = d.changed || compared != &l.root; d.changed && d.exists {
		d.editList(runs)
	}
	return d
}

// label returns the value by which a conflict names an item.
func (it *item) label() []byte {
	for _, c := range it.element.changes {
		if c.before != nil {
			return c.before
		}
	}
	return it.value
}

// editList plans to leave the longest stretch of items in place, and to write both sides of it anew.
func (d *draft) editList(runs []run) {
	var from, to, longest int
	for i, start, n := 0, 0, 0; i < len(runs); i++ {
		d.script = value.AppendUint(append(d.script, runs[i].step), uint64(runs[i].n))
		if !runs[i].stays() {
			start, n = i+1, 0
		} else if n += runs[i].n; n > longest {
			from, to, longest = start, i+1, n
		}
	}
	dropLeft, left := d.rewrite(runs[:from])
	dropRight, right := d.rewrite(runs[to:])
	if longest == 0 {
		d.whole = new(value.Cell)
		list.Of(d.whole).Push(list.Right, right...)
		d.whole.Patch = nil
		return
	}
	slices.Reverse(left)
	d.change = func(c *value.Cell) {
		l, at := list.Of(c), dropLeft
		for _, r := range runs[from:to] {
			for i, val := range r.values {
				l.Set(at+i, val)
			}
			at += r.n
		}
		l.Drop(list.Left, dropLeft)
		l.Drop(list.Right, dropRight)
		for end, values := range [...][][]byte{list.Left: left, list.Right: right} {
			if len(values) > 0 {
				l.Push(list.End(end), values...)
			}
		}
	}
	for _, r := range runs[from:to] {
		for _, val := range r.values {
			d.logged += weight("", val)
		}
	}
}

// rewrite returns how many items some runs have now, and their values afterwards.
func (d *draft) rewrite(runs []run) (present int, values [][]byte) {
	for _, r := range runs {
		if values = append(values, r.values...); r.step != insertItems {
			present += r.n
		}
		for it, n := r.first, r.n; r.step == keepItems && n > 0; it, n = it.present[list.Right], n-1 {
			values = append(values, it.value)
		}
	}
	for _, val := range values {
		d.logged += weight("", val)
	}
	return present, values
}
