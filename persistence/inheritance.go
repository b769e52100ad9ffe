package persistence

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/store/keyspace"
)

// This file finds inheritances in the folder. The log says which there must be.

// originFormat starts the name of an inherited file.
const originFormat = "move-%d-%016x-%d-"

func originPrefix(o commit.Origin) string {
	return fmt.Sprintf(originFormat, o.Move, o.Stream, o.Part)
}

// cutOrigin splits a file's name. The store's own files have the zero Origin.
func cutOrigin(name string) (o commit.Origin, rest string) {
	if !strings.HasPrefix(name, "move-") {
		return o, name
	}
	_, err := fmt.Sscanf(name, originFormat, &o.Move, &o.Stream, &o.Part)
	if rest, ok := strings.CutPrefix(name, originPrefix(o)); ok && err == nil && o.Move > 0 {
		return o, rest
	}
	return commit.Origin{}, name
}

// of returns the part of an inventory that has an origin's files.
func (inv *inventory) of(o commit.Origin) *inventory {
	if o == (commit.Origin{}) {
		return inv
	}
	if inv.moved == nil {
		inv.moved = make(map[commit.Origin]*inventory)
	}
	if inv.moved[o] == nil {
		inv.moved[o] = new(inventory)
	}
	return inv.moved[o]
}

func (inv *inventory) origins() []commit.Origin {
	return slices.SortedFunc(maps.Keys(inv.moved), func(a, b commit.Origin) int {
		return cmp.Or(cmp.Compare(a.Move, b.Move), cmp.Compare(a.Part, b.Part), cmp.Compare(a.Stream, b.Stream))
	})
}

func (inv *inventory) files() []*file {
	return (&view{snapshots: inv.snapshots, segments: inv.segments}).files()
}

// openInheritance checks the headers and links of an origin's files. The last is an
// empty segment at until, so that none can be lost or cut short unnoticed. An until of
// 0 is not known.
func (fo *folder) openInheritance(inv *inventory, o commit.Origin, until int64) (*view, error) {
	inv = inv.of(o)
	if len(inv.snapshots) == 0 || len(inv.segments) == 0 || until != 0 && last(inv.segments).time != until {
		return nil, fo.damage(originPrefix(o)+segmentName(until), 0, "it, or the snapshot that belongs with it, is missing")
	}
	if newest := last(inv.snapshots); !startsAt(inv.segments, newest.time) {
		return nil, fo.damage(originPrefix(o)+segmentName(newest.time), 0, "the file is missing")
	}
	v, err := inv.view(state{})
	if err != nil {
		return nil, err
	}
	s, err := fo.surveyLog(v.segments, math.MaxInt64)
	if s.rupture != nil {
		err = s.rupture.DamageError
	}
	return v, err
}

// canImport reports whether the folder has all the files of an arrival.
func (fo *folder) canImport(a *commit.SlotImport) (bool, error) {
	inv, err := fo.inventory()
	for part := 0; part < len(a.Parts) && err == nil; part++ {
		_, err = fo.openInheritance(inv, a.Origin(part), a.Until)
	}
	if isDamage(err) {
		return false, nil
	}
	return err == nil, err
}

// playArrival passes to take the keys that each part of an arrival brought.
func (fo *folder) playArrival(a *commit.SlotImport, take func(*keyspace.Replay)) error {
	inv, err := fo.inventory()
	if err != nil {
		return err
	}
	defer inv.close()
	for part := range a.Parts {
		v, err := fo.openInheritance(inv, a.Origin(part), a.Until)
		if err != nil {
			return err
		}
		p := playback{into: keyspace.NewReplay()}
		if err = p.play(context.Background(), v, a.Until); err == nil {
			take(p.into)
		}
		if p.into.Close(); err != nil {
			return err
		}
	}
	return nil
}

// inherit opens the inheritances that places has and v has not. It also returns the
// files of theirs that were being removed when the process ended.
func (fo *folder) inherit(inv *inventory, v *view, places *commit.RangeStates) (found []*inheritance, leftovers []*file, err error) {
	next := v.clone()
	next.place(places)
	for place := range places.Moved() {
		if place.Imported() {
			inv.of(place.Origin) // so that it is missed if it has no files
		}
	}
	for _, o := range inv.origins() {
		if o.Move <= v.lastMove || o.Move > next.lastMove {
			continue
		}
		in, files := &inheritance{origin: o}, inv.of(o).files()
		if in.place(places); next.needs(in) {
			opened, err := fo.openInheritance(inv, o, in.until)
			switch {
			case err == nil:
				in.view, files = *opened, opened.without(files)
				found = append(found, in)
			case !in.ranges.Empty() || !isDamage(err):
				return nil, nil, err
			}
		}
		leftovers = append(leftovers, files...)
	}
	return found, leftovers, nil
}

// place has a view that is not shared yet take note of where the ranges stand.
func (v *view) place(places *commit.RangeStates) {
	v.places = places
	v.movedAt, v.lastMove = places.Latest()
	for _, in := range v.inherited {
		in.place(places)
	}
}

func (in *inheritance) place(places *commit.RangeStates) {
	in.ranges = places.Where(func(p *commit.RangeState) bool { return p.Imported() && p.Origin == in.origin })
	in.arrived, in.until = 0, 0
	for r := range in.ranges.Each() {
		in.arrived, in.until = places[r].ImportedAt, places[r].Until
	}
}

// settleMoves has the catalog take note of the arrivals and departures that have passed
// the gate, and reports whether memory has no others. So a view never has one that may
// yet be discarded: if the gate has passed a discarded commit, the store is distrusted
// or rebuilt.
func (db *DB) settleMoves() (current bool, err error) {
	if places := db.store.RangeStates(); places == commit.Unmoved || places == db.catalog.peek().places {
		return places != nil, nil
	}
	db.moves.settling.Lock()
	defer db.moves.settling.Unlock()
	if db.replacing.Load() {
		return false, nil
	}
	return db.settleLocked()
}

// awaitMoves is settleMoves for those who must know of every move that is in the log. A
// follower has one there a moment before it has it in memory.
func (db *DB) awaitMoves() (current bool, err error) {
	if db.log.relay != nil {
		db.store.Quiesce()
	}
	return db.settleMoves()
}

func (db *DB) settleLocked() (current bool, err error) {
	gate := db.log.passed.Load()
	places, v := db.store.RangeStates(), db.catalog.peek()
	if places == nil || places == commit.Unmoved || places == v.places {
		return places != nil, nil
	}
	t, move := places.Latest()
	if t > max(gate, v.newest().time) {
		return false, nil
	}
	var found []*inheritance
	var leftovers []*file
	if move > v.lastMove {
		inv, err := db.folder.inventory()
		if err != nil {
			return false, err
		}
		if found, leftovers, err = db.folder.inherit(inv, v, places); err != nil {
			return false, err
		}
	}
	db.catalog.edit(func(v *view) {
		v.inherited = append(v.inherited, found...)
		v.place(places)
	})
	if len(leftovers) > 0 {
		db.catalog.doom(leftovers)
	}
	return true, nil
}

// recallMoves is the part of recovery that concerns moves.
func (db *DB) recallMoves(inv *inventory) (err error) {
	db.moves.mu.Lock()
	for o := range inv.moved {
		db.moves.staged = max(db.moves.staged, o.Move)
	}
	db.moves.mu.Unlock()
	if db.store.RangeStates() == commit.Unmoved {
		return nil
	}
	_, erased, err := db.catalog.peek().newest().places()
	if err != nil {
		return err
	}
	db.moves.erased.Store(erased)
	db.moves.settling.Lock()
	defer db.moves.settling.Unlock()
	_, err = db.settleLocked()
	return err
}

// inheritAll is settleMoves for a folder that is not in use.
func (in *inspection) inheritAll(v *view, places *commit.RangeStates) (err error) {
	if places != commit.Unmoved {
		v.inherited, _, err = in.inherit(in.inventory, v, places)
		v.place(places)
	}
	return err
}

// places returns where the ranges stood at a snapshot, and up to when departures had
// been erased.
func (f *file) places() (places *commit.RangeStates, erased int64, err error) {
	places = commit.Unmoved
	err = f.scanLines(func(line *snapshot.Line) error {
		if r := line.Ranges; line.Type == snapshot.RangesLine {
			places, erased = places.With(r.Set, func(p *commit.RangeState) { *p = r.Place }), r.Erased
		} else if line.Type != snapshot.HeaderLine {
			return errEnough
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	return places, erased, err
}

// blank reports whether a snapshot is of a store that had never held anything.
func (f *file) blank() bool {
	empty := snapshot.NewWriter(io.Discard, f.snapshot)
	return f.snapshot.Floor == 0 && !f.snapshot.Salvaged && empty.Finish() == nil && empty.Offset() == f.size.Load()
}
