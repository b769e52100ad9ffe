package persistence

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/storage"
)

// A replica takes a full copy of another's files in three steps, so that a crash leaves it
// with either its old history or the new one:
//
//  1. Each file is written under incomingPrefix, synced and verified.
//  2. The manifest is written. From here on, the copy is the truth.
//  3. The files take their names, all others go, and then the manifest does.
//
// Start-up undoes the first step, and repeats the third.
const (
	incomingPrefix = "incoming-"
	manifestName   = "incoming.json"
)

var errCopyUnfinished = errors.New("the folder was being replaced by a copy from another node: start the server once to finish that")

// A manifest is the first line of a copy. The contents of its files follow.
type manifest struct {
	Files []vfs.Info `json:"files"`
	Spent uint64     `json:"spent"` // as in state
	Saved int64      `json:"saved"` // likewise
}

func (r *relay) SendCopy(ctx context.Context, w io.Writer) error {
	return r.db.holding(func(held reading) error {
		files := held.view.everyFile()
		m := manifest{Spent: r.state.spent(), Saved: r.state.saved()}
		for _, f := range files {
			m.Files = append(m.Files, vfs.Info{Name: f.name, Size: f.size.Load()})
		}
		// The log must not name an arrival whose files the view has yet to get.
		if current, err := r.db.awaitMoves(); !current || r.catalog.peek().lastMove != held.view.lastMove {
			return cmp.Or(err, errMoveUnderWay)
		}
		if err := json.NewEncoder(w).Encode(m); err != nil {
			return err
		}
		buf := make([]byte, 1<<20)
		for i, f := range files {
			data, err := f.reader()
			if err == nil {
				_, err = io.CopyBuffer(w, io.NewSectionReader(data, 0, m.Files[i].Size), buf)
			}
			if err := errors.Join(err, ctx.Err()); err != nil {
				return err
			}
		}
		return nil
	})
}

func (r *relay) ReceiveCopy(from io.Reader, progress func(done, total int64)) error {
	fo, in := r.folder, bufio.NewReaderSize(from, 1<<20)
	line, err := in.ReadBytes('\n')
	if err != nil {
		return err
	}
	var m manifest
	if err := json.Unmarshal(line, &m); err != nil {
		return err
	}
	counted := countingReader{in: in, tell: progress}
	for _, info := range m.Files {
		counted.total += info.Size
	}
	if free, _ := fo.space(); free < counted.total+2*diskReserve {
		return fmt.Errorf("%w: a copy of the shard's data takes %d bytes, and %d are free", errDiskFull, counted.total, free)
	}
	for _, info := range m.Files {
		if err := fo.receive(info, &counted); err != nil {
			return errors.Join(err, fo.finishCopy())
		}
	}
	return r.adopt(m)
}

type countingReader struct {
	in          io.Reader
	done, total int64
	tell        func(done, total int64)
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.in.Read(p)
	c.done += int64(n)
	c.tell(c.done, c.total)
	return n, err
}

// receive is the first step, for one file.
func (fo *folder) receive(info vfs.Info, in io.Reader) error {
	f := fo.named(info.Name)
	if f == nil {
		return fmt.Errorf("the copy has a file of an unknown kind, %q", info.Name)
	}
	f.name = incomingPrefix + f.name
	f.size.Store(info.Size)
	out, err := fo.dir.Create(f.name)
	if err != nil {
		return err
	}
	n, err := io.CopyBuffer(io.NewOffsetWriter(out, 0), io.LimitReader(in, info.Size), make([]byte, 1<<20))
	if err == nil && n < info.Size {
		err = io.ErrUnexpectedEOF
	}
	if err := errors.Join(err, out.Sync(), out.Close()); err != nil {
		return err
	}
	if err = f.readHeader(); err == nil && f.isSnapshot {
		err = f.scanLines(func(*snapshot.Line) error { return nil })
	} else if err == nil {
		_, err = f.scanFrames(nil)
	}
	f.close()
	if damage, ok := errors.AsType[*storage.DamageError](err); ok {
		return fmt.Errorf("the other node's %s is damaged at offset %d: %s", info.Name, damage.Offset, damage.Reason)
	}
	return err
}

func (r *relay) Clear() error { return r.adopt(manifest{}) }

// adopt takes the last two steps, and starts the DB afresh on the new files.
func (r *relay) adopt(m manifest) error {
	db := r.db
	r.turn.Lock()
	defer r.turn.Unlock()
	r.stepDown()
	db.upkeep.Lock()
	defer db.upkeep.Unlock()
	db.saver.takeTurn()
	defer db.saver.turn.Unlock()
	db.replacing.Store(true)
	defer db.replacing.Store(false)
	for !db.catalog.idle() {
		time.Sleep(10 * time.Millisecond)
	}
	db.retireCensuses(math.MaxInt64)
	db.moves.reset()
	if err := errors.Join(db.catalog.removeDropped(), db.log.state.update(func(s *state) { s.Spent, s.Saved = max(s.Spent, m.Spent), m.Saved })); err != nil {
		return err
	}
	return db.store.Replace(func(refill func() error) error {
		db.log.close()
		db.catalog.close()
		db.forgetting.done(db.forgetting.all())
		db.eraser = eraser{}
		err := db.folder.writeManifest(m)
		if err == nil {
			err = db.recover(refill)
		}
		if err != nil {
			db.log.writing.Lock()
			defer db.log.writing.Unlock()
			db.log.discard(r.End(), &storage.WriteError{Err: err, Final: true})
		}
		return err
	})
}

func (fo *folder) writeManifest(m manifest) error {
	if err := fo.dir.Sync(""); err != nil {
		return err
	}
	err := fo.replace(manifestName, func(out vfs.File) error {
		return errors.Join(json.NewEncoder(io.NewOffsetWriter(out, 0)).Encode(m), out.Sync())
	})
	return errors.Join(err, fo.dir.Sync(""))
}

// readManifest returns nil if there is none.
func (fo *folder) readManifest() (*manifest, error) {
	in, err := fo.dir.Open(manifestName, false)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	m := new(manifest)
	return m, errors.Join(json.NewDecoder(io.NewSectionReader(in, 0, math.MaxInt64)).Decode(m), in.Close())
}

// finishCopy takes the third step if there is a manifest, and otherwise undoes the first.
func (fo *folder) finishCopy() error {
	m, err := fo.readManifest()
	if err != nil {
		return err
	}
	infos, err := fo.dir.List()
	for _, info := range infos {
		name, incoming := strings.CutPrefix(info.Name, incomingPrefix)
		indexed := strings.TrimSuffix(name, indexSuffix)
		switch {
		case err != nil:
		case m == nil && incoming && fo.named(name) != nil:
			err = fo.dir.Remove(info.Name)
		case m == nil:
		case incoming && m.has(name):
			err = fo.dir.Rename(info.Name, name)
		case fo.named(indexed) != nil && !m.has(name), name == stateName && len(m.Files) == 0:
			err = fo.dir.Remove(info.Name)
		}
	}
	if m == nil || err != nil {
		return err
	}
	if err := fo.dir.Sync(""); err != nil {
		return err
	}
	return errors.Join(fo.dir.Remove(manifestName), fo.dir.Sync(""))
}

func (m *manifest) has(name string) bool {
	return slices.ContainsFunc(m.Files, func(info vfs.Info) bool { return info.Name == name })
}
