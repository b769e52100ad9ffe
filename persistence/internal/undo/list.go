package undo

import (
	"bytes"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/list"
)

// An item is one element of a list. Items have no names, and equal values may repeat, so each is
// followed through the patches. One that has been removed keeps its place among the others.
type item struct {
	value   []byte   // nil once it is removed
	element *element // nil until a selected write changes it
	// The neighbours, by list.End: among all items, and among those that are present.
	all, present [2]*item
}

// items follows the items of a list. Both of its chains are rings through root.
type items struct {
	timeline *Timeline
	root     item
	// beforeUndo is the list as the last undo found it, so that a REWIND to that time is seen to
	// bring the same items back.
	beforeUndo []savedItem
}

type savedItem struct {
	*item
	value []byte
}

// newItems starts to follow a key's list, which may be absent.
func newItems(t *Timeline) *items {
	l := &items{timeline: t}
	l.root.all = [2]*item{&l.root, &l.root}
	l.root.present = l.root.all
	for _, val := range valuesOf(t.present) {
		it := l.insert(&l.root, list.Left)
		it.value, t.memory = val, t.memory+len(val)
		linkPresent(it, &l.root, list.Left)
	}
	return l
}

func valuesOf(c *contents) [][]byte {
	if c.kind != kv.List {
		return nil
	}
	values := make([][]byte, list.Of(&c.Cell).Len())
	cursor := list.Of(&c.Cell).From(list.Left)
	for i := range values {
		values[i] = clone(cursor.Next())
	}
	return values
}

// insert places an absent item on one side of another.
func (l *items) insert(beside *item, side list.End) *item {
	it := new(item)
	it.all[side], it.all[list.Right-side] = beside.all[side], beside
	beside.all[side].all[list.Right-side], beside.all[side] = it, it
	l.timeline.memory += itemSize
	return it
}

func linkPresent(it, beside *item, side list.End) {
	it.present[side], it.present[list.Right-side] = beside.present[side], beside
	beside.present[side].present[list.Right-side], beside.present[side] = it, it
}

// add puts a new item on one side of a present one, or of the root.
func (l *items) add(w *write, beside *item, side list.End, val []byte) {
	it := l.insert(beside, side)
	linkPresent(it, beside, side)
	l.set(w, it, val)
}

// push adds an item at an end, beyond any removed ones.
func (l *items) push(w *write, end list.End, val []byte) { l.add(w, &l.root, list.Right-end, val) }

func (l *items) edge(end list.End) *item { return l.root.present[list.Right-end] }

// set gives an item a value, or removes it. The caller must link an item that was absent.
func (l *items) set(w *write, it *item, val []byte) {
	t := l.timeline
	if it.element == nil && w.selected {
		it.element = t.part(kv.List).add(t, "")
	}
	if it.element != nil {
		t.addChange(t.part(kv.List), it.element, change{write: w, before: it.value}, val)
	}
	t.memory += len(val) - len(it.value)
	if it.value = val; val != nil {
		return
	}
	left, right := it.present[list.Left], it.present[list.Right]
	left.present[list.Right], right.present[list.Left] = right, left
	if it.element == nil && l.beforeUndo == nil { // nothing can bring it back
		left, right = it.all[list.Left], it.all[list.Right]
		left.all[list.Right], right.all[list.Left] = right, left
		t.memory -= itemSize
	}
}

// patch follows a patch that is known to fit the list.
func (l *items) patch(w *write, patch []byte) error {
	return list.Type.Describe(nil, patch, func(command string, args ...[]byte) {
		end := list.Left
		if command[0] == 'R' {
			end = list.Right
		}
		switch args = args[1:]; command {
		case "LPUSH", "RPUSH":
			for _, val := range args {
				l.push(w, end, clone(val))
			}
		case "LPOP", "RPOP":
			for range atoi(args[0]) {
				l.set(w, l.edge(end), nil)
			}
		case "LSET":
			it := l.edge(list.Left)
			for range atoi(args[0]) {
				it = it.present[list.Right]
			}
			l.set(w, it, clone(args[1]))
		case "LINSERT":
			if string(args[0]) == "AFTER" {
				end = list.Right
			}
			l.add(w, l.find(l.edge(list.Left), list.Right, args[1]), end, clone(args[2]))
		case "LREM":
			n := atoi(args[0])
			if n < 0 {
				n, end = -n, list.Right
			}
			for it := l.edge(end); n > 0; n-- {
				found := l.find(it, list.Right-end, args[1])
				it = found.present[list.Right-end]
				l.set(w, found, nil)
			}
		}
	})
}

func (l *items) find(it *item, toward list.End, val []byte) *item {
	for it != &l.root && !bytes.Equal(it.value, val) {
		it = it.present[toward]
	}
	return it
}

// replace follows a write that logged the whole key, which is now next.
func (l *items) replace(w *write, next *contents) error {
	values := valuesOf(next)
	if w.note != nil {
		return l.followUndo(w, values)
	}
	if w.style == restores && l.restore(w, values) {
		return nil
	}
	for l.edge(list.Left) != &l.root {
		l.set(w, l.edge(list.Left), nil)
	}
	// A push that creates the list is logged whole, and only its name tells at which end it was.
	switch string(w.command) {
	case "lpush", "rpoplpush", "brpoplpush":
		for i := len(values) - 1; i >= 0; i-- {
			l.push(w, list.Left, values[i])
		}
		return nil
	case "lmove", "blmove":
		w.whole = w.whole || len(values) > 0
	}
	for _, val := range values {
		l.push(w, list.Right, val)
	}
	return nil
}

// restore brings back the items that the last undo found, if they have these values.
func (l *items) restore(w *write, values [][]byte) bool {
	if l.beforeUndo == nil || len(values) != len(l.beforeUndo) {
		return false
	}
	wanted := make(map[*item][]byte, len(values))
	for i, saved := range l.beforeUndo {
		if !bytes.Equal(saved.value, values[i]) {
			return false
		}
		wanted[saved.item] = saved.value
	}
	last := &l.root
	for it := l.root.all[list.Right]; it != &l.root; it = it.all[list.Right] {
		val := wanted[it]
		if it.value == nil && val != nil {
			linkPresent(it, last, list.Right)
		}
		if !same(it.value, val) {
			l.set(w, it, val)
		}
		if val != nil {
			last = it
		}
	}
	return true
}

// followUndo follows an undo's script, which left the list with these values.
func (l *items) followUndo(w *write, values [][]byte) error {
	l.beforeUndo = []savedItem{}
	for it := l.edge(list.Left); it != &l.root; it = it.present[list.Right] {
		l.beforeUndo = append(l.beforeUndo, savedItem{it, it.value})
	}
	script := w.note.script
	if len(script) == 0 { // it removed the list, or changed only its deadline
		script = value.AppendUint([]byte{keepItems}, uint64(len(values)))
	}
	// last is the newest item that is present, and passed the newest in the chain of all.
	last, passed := &l.root, &l.root
	for r := (value.Reader{Rest: script}); r.More(); {
		step, n := r.Byte(), r.Uint()
		if r.Err() != nil || step != removeItems && n > uint64(len(values)) {
			return value.ErrMalformed
		}
		if step == insertItems {
			last = l.revive(w, last, passed, values[:n])
			passed, values = last, values[n:]
			continue
		}
		for ; n > 0; n-- {
			switch passed = last.present[list.Right]; {
			case passed == &l.root:
				return value.ErrMalformed
			case step == removeItems:
				l.set(w, passed, nil)
				continue
			case step == setItems:
				l.set(w, passed, values[0])
			case !same(passed.value, values[0]): // any client can set a marker
				return value.ErrMalformed
			}
			last, values = passed, values[1:]
		}
	}
	if len(values) > 0 {
		return value.ErrMalformed
	}
	for last.present[list.Right] != &l.root {
		l.set(w, last.present[list.Right], nil)
	}
	return nil
}

// revive follows an undo that put values back after the item passed, and returns the last of them.
// Each is the removed item there that the undo would have chosen, or a new one if that was not followed.
func (l *items) revive(w *write, last, passed *item, values [][]byte) *item {
	var gap []*item
	places := make(map[string][]int)
	for it := passed.all[list.Right]; it != &l.root && it.value == nil; it = it.all[list.Right] {
		if it.element == nil {
			continue
		}
		if val := it.element.decide(&w.note.Selection, nil, w.note.flags&forced != 0).value; val != nil {
			places[string(val)], gap = append(places[string(val)], len(gap)), append(gap, it)
		}
	}
	next := 0
	for _, val := range values {
		at := places[string(val)]
		for len(at) > 0 && at[0] < next {
			at = at[1:]
		}
		if places[string(val)] = at; len(at) > 0 {
			passed, next = gap[at[0]], at[0]+1
		} else {
			passed = l.insert(passed, list.Right)
		}
		linkPresent(passed, last, list.Right)
		l.set(w, passed, val)
		last = passed
	}
	return last
}

// eachRecorded visits the items that have an element, with their values.
func (l *items) eachRecorded(visit func(*element, []byte)) {
	for it := l.root.all[list.Right]; it != &l.root; it = it.all[list.Right] {
		if it.element != nil {
			visit(it.element, it.value)
		}
	}
}
