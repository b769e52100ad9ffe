package datadir

import (
	"context"
	"errors"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// A Playback fills a Replay from a snapshot and the log after it. Recovery uses one, and so
// does every read of many keys in the past.
type Playback struct {
	Into *keyspace.Replay
	// Keep picks keys, given the time of what is about to be applied. nil keeps all.
	Keep func(db int, key []byte, t int64) bool
	// Observe, if set, sees every effect.
	Observe func(t int64, e *commit.Effect)
	// Import, if set, loads the keys that an import of slots brought. A live store does not
	// need it, because it asks its journal for them.
	Import func(*commit.SlotImport) error
	// ReadRename, if set, supplies the value of every Rename. It must be set if keys may be
	// hidden or erased during the playback, because Into may then hold only part of a source.
	ReadRename RenameReader
	// At is how far the log has been applied.
	At history.Cursor

	lenient bool    // a repair has lost some keys, as when it salvaged the snapshot
	before  *Rename // if set, the playback ends just before it
}

// Play brings the Replay to time t, which must not be before the horizon.
func (p *Playback) Play(ctx context.Context, set *FileSet, t int64) error {
	if err := p.start(ctx, Last(UpTo(set.Snapshots, t))); err != nil {
		return err
	}
	err := p.Advance(ctx, set, t)
	if p.lenient { // with keys missing, the data is at no position of a primary
		p.Into.ApplyUpstream(t, commit.VoidPosition())
	}
	return err
}

// start loads a snapshot.
func (p *Playback) start(ctx context.Context, snap *File) error {
	p.At = history.Cursor{Time: snap.Time}
	p.lenient = snap.SnapshotHeader.Salvaged
	slice := sched.For(ctx)
	lines, err := snap.Lines()
	if err != nil {
		return err
	}
	lines.Pace(func() error {
		slice.Yield()
		return ctx.Err()
	})
	n := 0
	return snap.Locate(lines.Scan(func(line *snapshot.Line) error {
		if n%YieldEvery == 0 {
			slice.Yield()
		}
		switch e := &line.Entry; line.Type {
		case snapshot.HeaderLine:
			p.Into.RestoreVersions(commit.Versions{MaxRemoved: line.Header.MaxRemoved, MaxLost: line.Header.MaxLost})
		case snapshot.RemovedLine:
			p.Into.RestoreVersions(commit.Versions{Removed: []commit.RemovedVersion{line.Removed}})
		case snapshot.RangesLine:
			if !listsOwned(line) {
				p.Into.SetRangeState(line.Ranges.Set, line.Ranges.State)
			}
		case snapshot.LibraryLine:
			p.Into.SetLibrary(line.Library.Name, line.Library.Code)
		case snapshot.UpstreamLine:
			p.Into.SetUpstream(line.Upstream)
		case snapshot.UnfollowedLine:
			p.Into.ApplyUpstream(snap.Time, commit.SetFollowed(e.DB, e.Key, false))
		case snapshot.KeyLine:
			if p.Keep != nil && !p.Keep(e.DB, e.Key, snap.Time) {
				break
			}
			if err := p.Into.Load(e); err != nil {
				return snap.dir.Damage(snap.Name, line.Offset, err.Error())
			}
		}
		n++
		if n%PollEvery == 0 {
			return ctx.Err()
		}
		return nil
	}))
}

// Advance applies the commits up to and including end.
func (p *Playback) Advance(ctx context.Context, set *FileSet, end int64) error {
	var e commit.Effect
	return set.Walk(ctx, &p.At, end, func(f *File, frame segment.Frame) error {
		if p.before != nil && f == p.before.Segment && frame.Offset >= p.before.Offset {
			return ErrStop
		}
		return f.EachEffect(frame, &e, func(*commit.Reader) error {
			if p.Observe != nil {
				p.Observe(frame.Time, &e)
			}
			if p.Keep != nil && e.Op.Keyed() && !p.Keep(int(e.DB), e.Key, frame.Time) {
				return nil
			}
			if e.Op == commit.ImportSlots && p.Import != nil {
				if err := p.Import(e.SlotImport()); err != nil {
					return err
				}
			}
			if p.Into.NeedsSource(&e) && (p.ReadRename != nil || !p.Into.HasSource(&e)) {
				return p.takeRename(ctx, Rename{&e, set, f, frame.Offset, frame.Time})
			}
			err := p.Into.Apply(frame.Time, &e)
			if err == nil || p.lenient && errors.Is(err, kv.ErrNoValue) {
				return nil
			}
			if e.Op == commit.ImportSlots {
				return err // the damage is in the imported files, not in this one
			}
			return f.dir.Damage(f.Name, frame.Offset, err.Error())
		})
	})
}

// takeRename applies a Rename whose value must be read from the files.
func (p *Playback) takeRename(ctx context.Context, r Rename) error {
	read := p.ReadRename
	if read == nil {
		read = PlayRename
	}
	one := keyspace.NewReplay(kv.ReplayOptions{})
	defer one.Close()
	switch err := read(ctx, r, one); {
	case errors.Is(err, kv.ErrNoValue):
		r.Segment.dir.Logger.Warn("left out a renamed key whose value has been forgotten, or lost to a repair", "file", r.Segment.Name, "offset", r.Offset)
		p.lenient = true
	case err != nil:
		return err
	}
	p.Into.Take(one, int(r.DB), r.Key)
	return nil
}

// PlayPast is Play for a read of the past. It leaves out the ranges that have been removed, and
// takes the past of imported ranges from their imported history. Keep must be set.
func (p *Playback) PlayPast(ctx context.Context, set *FileSet, t int64) error {
	if set.RangeStates == nil {
		return p.Play(ctx, set, t)
	}
	keep := p.Keep
	// Each imported history is played into a Replay of its own, so that its flushes
	// remove only its own keys.
	playImported := func(pick func(*ImportedHistory) bool) error {
		for in, ranges := range set.ImportsOf(slot.Every()) {
			if !pick(in) {
				continue
			}
			side := Playback{Into: p.Into.NewSibling(), Keep: func(db int, key []byte, t int64) bool { return ranges.HasKey(key) && keep(db, key, t) }}
			err := side.Play(ctx, &in.FileSet, min(t, in.Until))
			p.Into.Absorb(side.Into)
			side.Into.Close()
			if err != nil {
				return err
			}
		}
		return nil
	}
	p.Keep = func(db int, key []byte, t int64) bool { return set.Owns(key, t) && keep(db, key, t) }
	p.Import = func(a *commit.SlotImport) error {
		return playImported(func(in *ImportedHistory) bool { return in.Origin.Move == a.Move })
	}
	defer func() { p.Import = nil }() // it refers to set, which the caller is about to release
	p.At = history.Cursor{Time: t}
	if t >= set.Horizon() {
		if err := p.Play(ctx, set, t); err != nil {
			return err
		}
	}
	return playImported(func(in *ImportedHistory) bool { return in.ImportedAt > t })
}
