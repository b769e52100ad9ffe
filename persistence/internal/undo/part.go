package undo

import "github.com/yoredb/yore/internal/types/kv"

// These are about what each thing takes in memory, beyond its names and values.
const (
	timelineSize = 700
	elementSize  = 100
	changeSize   = 150
	itemSize     = 64
)

// A part is the recorded elements of one type. A key that changes its type has several.
type part struct {
	kind     kv.Kind
	elements []*element          // in order of their first change
	byName   map[string]*element // nil while there are few
	// covered says that all are absent, and that the last change of each is a kept write. More
	// such writes would change no verdict.
	covered bool
}

// keyKind returns the type of key that the elements belong to.
func (p *part) keyKind() kv.Kind {
	if p.kind == fieldDeadlines {
		return kv.Hash
	}
	return p.kind
}

const fewElements = 8

func (p *part) find(name string) *element {
	if p.byName != nil {
		return p.byName[name]
	}
	for _, e := range p.elements {
		if e.name == name {
			return e
		}
	}
	return nil
}

func (p *part) add(t *Timeline, name string) *element {
	e := &element{name: name}
	p.elements = append(p.elements, e)
	t.memory += elementSize + len(name)
	if p.byName != nil {
		p.byName[name] = e
	} else if len(p.elements) > fewElements && p.kind != kv.List {
		p.byName = make(map[string]*element)
		for _, e := range p.elements {
			p.byName[e.name] = e
		}
	}
	return e
}

func (e *element) endsWith(w *write) bool {
	return len(e.changes) > 0 && e.changes[len(e.changes)-1].write == w
}

// part returns the recorded elements of a type, which may be none.
func (t *Timeline) part(kind kv.Kind) *part {
	for _, p := range t.parts {
		if p.kind == kind {
			return p
		}
	}
	t.parts = append(t.parts, &part{kind: kind})
	return t.parts[len(t.parts)-1]
}

// record notes that a write gave a named element a value, if that can matter.
func (t *Timeline) record(kind kv.Kind, name string, c change, after []byte) {
	p := t.part(kind)
	e, unchanged := p.find(name), !c.lost && same(c.before, after)
	switch {
	case e == nil && (!c.selected || unchanged):
		return
	case e == nil:
		e = p.add(t, name)
	case e.endsWith(c.write), unchanged && c.reverses():
		return
	}
	t.addChange(p, e, c, after)
}

func (t *Timeline) addChange(p *part, e *element, c change, after []byte) {
	p.covered = false
	t.memory += e.add(c, after)
	if c.style == restores && e.endsWith(c.write) && e.changes[len(e.changes)-1].took != nil {
		c.takesAll = true
	}
}

// touch records that a write covered the elements of a part that it did not change.
func (t *Timeline) touch(w *write, p *part) {
	if p.covered && !w.reverses() {
		return
	}
	if p.kind == fieldDeadlines {
		w = w.toDeadline()
	}
	allAbsent := true
	visit := func(e *element, val []byte) {
		if allAbsent = allAbsent && val == nil; e.endsWith(w) {
			return
		}
		if p.kind == kv.String && val != nil {
			val = clone(val) // a patch may change the string in place
		}
		t.addChange(p, e, change{write: w, before: val}, val)
	}
	if p.kind == kv.List {
		t.items.eachRecorded(visit)
	} else {
		for _, e := range p.elements {
			visit(e, t.present.get(p.kind, e.name))
		}
	}
	p.covered = allAbsent && !w.reverses()
}
