package undo

import (
	"slices"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/stream"
)

// An Outcome is how to take the selected writes to a key back.
type Outcome struct {
	Edit      *kv.Edit           // without its Key; nil if the key stays as it is
	Conflicts []history.Conflict // the first history.MaxConflicts, without their Key
	Version   uint64             // the key's version now, or 0 if it is absent
	deadline  int64              // the outcome holds until this has passed, unless it is 0
}

// Expire removes the key if its deadline has passed by now, and so its fields. No earlier effect may follow.
func (t *Timeline) Expire(now int64) {
	if t.err == nil {
		t.err = t.settle()
	}
	if t.err == nil && kv.Passed(t.deadline, now) {
		t.outcome, t.err = nil, t.expire()
	}
	if t.err == nil && t.expireFieldsBy(now/1e6) {
		t.outcome = nil
	}
}

// Plan returns the outcome at the time now. Every call must pass the selection that made the
// timeline's writers, and the same force. A call costs nothing if the last outcome still holds.
func (t *Timeline) Plan(s *Selection, force bool, now int64) (*Outcome, error) {
	if t.err == nil {
		t.err = t.settle()
	}
	if t.err == nil && (t.outcome == nil || kv.Passed(t.outcome.deadline, now)) {
		p := planner{Timeline: t, selection: s, force: force, now: now, counted: true}
		p.plan()
		if t.outcome = &p.result; t.present != absent {
			t.outcome.Version = t.version
		}
	}
	return t.outcome, t.err
}

type planner struct {
	*Timeline
	selection *Selection
	force     bool
	now       int64
	counted   bool // only increments are taken back so far
	result    Outcome
}

// A draft is what becomes of the elements of one type.
type draft struct {
	kind     kv.Kind
	exists   bool // some are left
	changed  bool
	restores bool // an earlier value is put back
	// If it exists and is changed, one of these two is set.
	whole  *value.Cell
	change func(*value.Cell)

	growth, logged int // by change
	script         []byte
}

// weight is about what an element takes in memory, or in a patch.
func weight(name string, val []byte) int {
	if val == nil {
		return 0
	}
	return len(name) + len(val) + 16
}

func (d *draft) weigh(edits []edit) {
	for _, e := range edits {
		d.growth += weight(e.name, e.after) - weight(e.name, e.before)
		d.logged += len(e.name) + len(e.after) + 8
	}
}

// netCount returns how many more elements there are after some edits.
func netCount(edits []edit) (n int) {
	for _, e := range edits {
		if e.before == nil {
			n++
		} else if e.after == nil {
			n--
		}
	}
	return n
}

func (p *planner) conflict(by *write, element []byte, reason string) {
	conflicts := p.result.Conflicts
	repeats := func(c history.Conflict) bool { return c.Element == nil }
	if len(conflicts) < history.MaxConflicts && (element != nil || !slices.ContainsFunc(conflicts, repeats)) {
		p.result.Conflicts = append(conflicts, history.Conflict{Element: element, Client: string(by.client), Command: string(by.command), Time: by.time, Reason: reason})
	}
}

// decide returns an element's new value, and reports its conflict. label may be nil for the whole key.
func (p *planner) decide(e *element, present []byte, label func() []byte) []byte {
	v := e.decide(p.selection, present, p.force)
	p.counted = p.counted && (v.counted || same(v.value, present))
	switch {
	case v.conflict == nil:
	case label == nil || v.conflict.whole:
		p.conflict(v.conflict, nil, v.reason)
	default:
		p.conflict(v.conflict, label(), v.reason)
	}
	return v.value
}

// holdUntil has the outcome planned again once a deadline, which may be 0, has passed.
func (p *planner) holdUntil(deadline int64) {
	if held := p.result.deadline; deadline != 0 && (held == 0 || deadline < held) {
		p.result.deadline = deadline
	}
}

func (p *planner) plan() {
	d, ok := p.planValue()
	if !ok {
		return
	}
	present := p.deadline + p.emptiedDeadline
	deadline := present
	// An old deadline does not belong on a key that others created again, if conflicts keep all else out.
	keptOut := p.removed && !d.restores && !p.force && len(p.result.Conflicts) > 0
	if d.exists && !keptOut {
		v := p.deadlines.decide(p.selection, deadlineValue(present), p.force)
		if deadline = deadlineOf(v.value); v.conflict != nil {
			p.conflict(v.conflict, nil, deadlineSince)
		}
	}
	if !d.exists || deadline == p.deadline || !kv.Passed(deadline, p.now) {
		p.holdUntil(deadline)
	} else {
		switch {
		case p.present == absent, p.firstKept != nil && p.removedLast:
			p.result.Conflicts = nil // the earlier key stays gone
			return
		case p.firstKept == nil:
			d = draft{changed: true}
		default:
			// Whether the kept writes would have gone with the key is for the operator to judge.
			if p.conflict(p.firstKept, nil, deadlinePast); p.removed {
				return
			}
			if deadline = p.deadline; p.force {
				d = draft{changed: true}
			}
		}
	}
	if d.changed || d.exists && deadline != p.deadline {
		p.edit(&d, deadline)
	}
}

// planValue decides every element but the deadline. It fails if the key must be left alone.
func (p *planner) planValue() (_ draft, ok bool) {
	current := draft{kind: p.present.kind, exists: p.present != absent}
	var others []draft // the other types that come back
	for _, part := range p.parts {
		var d draft
		switch part.kind {
		case fieldDeadlines:
			continue // they are planned with their hash
		case kv.List:
			d = p.planList(p.items)
		default:
			d = p.planNamed(part)
		}
		if d.kind = part.kind; d.kind == current.kind {
			current = d
		} else if d.exists {
			others = append(others, d)
		}
	}
	if len(others) == 0 {
		return current, true
	}
	if current.exists || len(others) > 1 {
		if p.conflict(p.last, nil, otherType); !p.force {
			return draft{}, false
		}
	}
	return others[0], true
}

func (p *planner) planNamed(part *part) draft {
	present := p.present
	if present.kind != part.kind {
		present = new(contents)
	}
	var edits []edit
	marks, oldMarks := present.get(kv.Stream, marksName), []byte(nil)
	for _, e := range part.elements {
		before := present.get(part.kind, e.name)
		if part.kind == kv.Stream && e.name == marksName {
			// The marks are in no conflict of their own.
			marks, oldMarks = e.decide(p.selection, before, p.force).value, e.decide(p.selection, before, true).value
			continue
		}
		var label func() []byte
		if part.kind != kv.String {
			label = func() []byte { return []byte(e.name) }
		}
		if after := p.decide(e, before, label); !same(before, after) {
			edits = append(edits, edit{name: e.name, before: before, after: after})
		}
	}
	if part.kind == kv.Hash {
		edits = p.planFieldDeadlines(present, edits)
	}
	restores := slices.ContainsFunc(edits, func(e edit) bool { return e.after != nil })
	if part.kind == kv.Stream {
		d := planStream(stream.Stream{Cell: &present.Cell}, edits, marks, oldMarks)
		d.restores = restores || d.whole != nil
		return d
	}
	d := draft{changed: len(edits) > 0, exists: present.count()+netCount(edits) > 0, restores: restores}
	switch {
	case !d.changed || !d.exists:
	case part.kind == kv.String:
		d.whole = &value.Cell{Packed: edits[0].after}
	case present.kind == kv.None:
		d.whole = new(value.Cell)
		applyEdits(part.kind, d.whole, edits)
		d.whole.Patch = nil
	default:
		d.change = func(c *value.Cell) { applyEdits(part.kind, c, edits) }
		d.weigh(edits)
	}
	return d
}

// edit makes a draft the outcome.
func (p *planner) edit(d *draft, deadline int64) {
	n := note{Selection: *p.selection, script: d.script}
	switch {
	case len(p.result.Conflicts) > 0 && p.force:
		n.flags = forced
	case len(p.result.Conflicts) > 0:
		n.flags = skipped
	}
	if p.counted {
		n.flags |= counted
	}
	e := &kv.Edit{Note: n.encode()}
	if d.exists {
		e.Kind, e.Deadline = d.kind, deadline
	}
	if d.exists && d.changed {
		e.Whole, e.Change, e.Growth, e.Logged = d.whole, d.change, d.growth, d.logged
	}
	if e.Whole != nil {
		e.Logged = (&contents{Cell: *e.Whole}).size()
	}
	e.Logged += len(e.Note)
	p.result.Edit = e
}
