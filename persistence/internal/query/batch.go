package query

import (
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/store/keyspace"
)

// loadKeys puts many keys into a Replay as the commits up to this time left them, expired or not.
// The keys must be distinct and not in the Replay yet, and the time must have passed ClampTime.
// Excluded and forgotten keys are left out. If the Replay passes maxMemory, and that is not 0,
// it stops with kv.ErrPastTooLarge.
//
// Its cost follows the keys and not the database. It reads only what the indexes list for them,
// each file in order of offset. While it runs, it needs about 150 bytes for each key.
func (m *pointInTime) loadKeys(into *keyspace.Replay, database int, keys []string, maxMemory int64) error {
	for _, group := range m.groupByFiles(keys) {
		b := batch{pointInTime: m, into: into, maxMemory: maxMemory, filter: m.reader.filter()}
		b.log = &keyIterator{ctx: m.ctx, files: m.Files.ForKey([]byte(group[0])), database: uint16(database), end: min(m.time, m.End)}
		b.log.slice.Start()
		if err := b.load(group); err != nil {
			return err
		}
	}
	m.reader.Forgotten.Purge(into)
	return nil
}

// groupByFiles splits keys into groups whose history is in the same run of files.
func (m *pointInTime) groupByFiles(keys []string) (groups [][]string) {
	if m.Files.RangeStates == nil && len(keys) > 0 {
		return [][]string{keys}
	}
	numbers := make(map[commit.RangeState]int)
	for _, key := range keys {
		state := m.Files.RangeStates[slot.RangeOf([]byte(key))]
		if _, known := numbers[state]; !known {
			numbers[state], groups = len(groups), append(groups, nil)
		}
		groups[numbers[state]] = append(groups[numbers[state]], key)
	}
	return groups
}

// A batch is keyIterator.restore for many keys that share their files. It goes back through the
// log, and then to the snapshot, until it has each key's base: the last record of the key that
// needs no earlier one. Then it goes forward through the patches that it passed on the way.
type batch struct {
	*pointInTime
	log       *keyIterator // has no key; it finds flushes and reads frames
	filter    forget.HistoryFilter
	into      *keyspace.Replay
	maxMemory int64

	bases   map[string]logPosition // for each key, where its base is, or noBase
	pending []string               // the keys that had no base when the current file was begun
	patches []logPosition          // newest first
	renamed []string               // the keys whose base is a Rename by reference
}

// noBase comes before every position in the log. A key that is in the snapshot keeps it.
var noBase = logPosition{segment: -1}

func (b *batch) load(keys []string) error {
	files := b.log.files
	if b.time < files.Horizon() {
		return nil // the shard did not exist yet, and these keys were not imported
	}
	b.pending, b.bases = slices.Clone(keys), make(map[string]logPosition, len(keys))
	for _, key := range keys {
		b.bases[key] = noBase
	}
	snap := datadir.Last(datadir.UpTo(files.Snapshots, b.time))
	flushed, err := b.searchLog(b.log.startOf(snap))
	if err == nil && !flushed && !files.Hides(snap, snap.Time) {
		err = b.searchSnapshot(snap)
	}
	if err == nil {
		err = b.applyPatches()
	}
	if err != nil {
		return err
	}
	return b.loadRenamed()
}

// searchLog looks for bases back to the position low, or to a flush if it meets one first.
func (b *batch) searchLog(low logPosition) (flushed bool, err error) {
	last := b.log.endAt(b.time).segment - 1
	for i := last; i >= low.segment && len(b.pending) > 0 && !flushed; i-- {
		from, to := int64(0), int64(index.MaxOffset)
		if i == last {
			if to, err = b.log.files.Segments[i].OffsetAfter(b.log.end); err != nil {
				return false, err
			}
		}
		flush, err := b.log.findIn(targetFlush, backward, i, from, to)
		if err != nil {
			return false, err
		}
		if flushed = flush != nil; flushed {
			from = flush.offset // a chunk may go on to write keys after its flush
		}
		if err := b.searchSegment(i, from, to); err != nil {
			return false, err
		}
		b.pending = slices.DeleteFunc(b.pending, func(key string) bool { return b.bases[key] != noBase })
	}
	return flushed, nil
}

func (b *batch) pendingHashes(f *datadir.File) []index.Hash {
	hashes := make([]index.Hash, len(b.pending))
	for i, key := range b.pending {
		hashes[i] = f.KeyHash(b.log.database, []byte(key))
	}
	return hashes
}

// searchSegment is searchLog between two offsets of one segment.
func (b *batch) searchSegment(i int, from, to int64) error {
	f := b.log.files.Segments[i]
	hashes := b.pendingHashes(f)
	// This counts the keys of each hash that have no base yet. Older matches of the others are not read.
	waiting := make(map[index.Hash]int32, len(hashes))
	for _, h := range hashes {
		waiting[h]++
	}
	matches, err := f.SearchAll(hashes, from, to)
	if err != nil {
		return err
	}
	at := noBase
	for _, match := range slices.Backward(matches) {
		if waiting[match.Hash] == 0 || match.Offset == at.offset {
			continue
		}
		at = logPosition{i, match.Offset}
		err := b.applyChunk(at, func(e *commit.Effect, base logPosition) bool {
			switch {
			case base != noBase:
				return base == at
			case b.into.Needs(e):
				if n := len(b.patches); n == 0 || b.patches[n-1] != at {
					b.patches = append(b.patches, at)
				}
				return false
			}
			waiting[f.KeyHash(e.DB, e.Key)]--
			b.bases[string(e.Key)] = at
			return true
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// applyChunk applies those of a chunk's effects on the batch's keys that pick accepts.
func (b *batch) applyChunk(at logPosition, pick func(e *commit.Effect, base logPosition) bool) error {
	if err := b.pause(); err != nil {
		return err
	}
	f, frame, visible, err := b.log.frameAt(at)
	if !visible {
		return err
	}
	var e commit.Effect
	return f.EachEffect(frame, &e, func(*commit.Reader) error {
		if !e.Op.Keyed() || e.Op == commit.RenamedValue || e.DB != b.log.database {
			return nil
		}
		base, wanted := b.bases[string(e.Key)]
		switch {
		case !wanted || !b.filter.Shows(int(e.DB), e.Key, frame.Time) || !pick(&e, base):
		case b.into.NeedsSource(&e):
			// A position after all others keeps every further effect from being applied.
			b.bases[string(e.Key)] = logPosition{segment: len(b.log.files.Segments)}
			b.renamed = append(b.renamed, string(e.Key))
		default:
			if err := b.into.Apply(frame.Time, &e); err != nil {
				return f.Damage(at.offset, err.Error())
			}
		}
		return b.checkMemory()
	})
}

// searchSnapshot loads the keys that have no base in the log.
func (b *batch) searchSnapshot(snap *datadir.File) error {
	if len(b.pending) == 0 {
		return nil
	}
	matches, err := snap.SearchAll(b.pendingHashes(snap), 0, index.MaxOffset)
	if err != nil {
		return err
	}
	lines, err := snap.Lines()
	if err != nil {
		return err
	}
	lines.Pace(b.pause)
	for _, match := range matches {
		line, err := lines.Line(match.Offset)
		if err != nil {
			return snap.Locate(err)
		}
		e := &line.Entry
		if line.Type != snapshot.KeyLine || e.DB != int(b.log.database) || b.bases[string(e.Key)] != noBase || !b.filter.Shows(e.DB, e.Key, snap.Time) {
			continue
		}
		if err := b.into.Load(e); err != nil {
			return snap.Locate(err)
		}
		if err := b.checkMemory(); err != nil {
			return err
		}
	}
	return nil
}

// applyPatches applies what came after each key's base.
func (b *batch) applyPatches() error {
	for _, at := range slices.Backward(b.patches) {
		err := b.applyChunk(at, func(_ *commit.Effect, base logPosition) bool {
			return base.segment < at.segment || base.segment == at.segment && base.offset < at.offset
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// loadRenamed reads one at a time the keys whose past goes on under another name. Only large
// values are renamed by reference, so a batch would save them nothing.
func (b *batch) loadRenamed() error {
	for _, key := range b.renamed {
		one := b.into.NewSibling()
		err := b.Load(one, int(b.log.database), []byte(key))
		if err == nil {
			b.into.Take(one, int(b.log.database), []byte(key))
			err = b.checkMemory()
		}
		if one.Close(); err != nil {
			return err
		}
	}
	return nil
}

func (b *batch) checkMemory() error {
	if b.maxMemory > 0 && b.into.Memory() > b.maxMemory {
		return kv.ErrPastTooLarge
	}
	return nil
}

// pause lets clients run, and reports whether the read has been cancelled.
func (b *batch) pause() error {
	b.log.slice.Yield()
	return b.ctx.Err()
}
