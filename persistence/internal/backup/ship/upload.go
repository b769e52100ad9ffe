package ship

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// An upload is what the bucket has of one copy of a local file, before the manifest lists it. If the
// folder replaces the file, the new copy starts afresh.
type upload struct {
	began     int64          // the file worker's step; 0 if there are no objects to list
	entry     *manifest.File // with the parts so far
	indexSize int64          // of the index that entry.Index is the start of
	badIndex  bool           // the index is damaged, so the file goes without
}

// A read is the next part of an upload.
type read struct {
	data  []byte
	parts *manifest.Parts // where it belongs
}

// stepFiles folds the tail, uploads one part, or lists what has been uploaded.
func (s *Shipper) stepFiles(ctx context.Context) (more bool, err error) {
	s.mu.Lock()
	ses := s.session
	if s.steps++; s.oldestUpload == 0 {
		s.oldestUpload = s.steps
	}
	s.mu.Unlock()
	defer s.noteUploads(ses)
	if ses == nil {
		s.files.buf = nil
		return false, nil
	}
	if more, err = s.fold(ctx, ses); !more && err == nil {
		more, err = s.advanceTask(ctx, ses)
	}
	if errors.Is(err, manifest.ErrSwept) {
		clear(ses.uploads)
		return true, nil
	}
	return s.endOn(ses, more, err)
}

// noteUploads sets s.oldestUpload. ses may be nil.
func (s *Shipper) noteUploads(ses *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.oldestUpload = 0
	if ses == nil {
		return
	}
	for _, u := range ses.uploads {
		if u.began != 0 && (s.oldestUpload == 0 || u.began < s.oldestUpload) {
			s.oldestUpload = u.began
		}
	}
}

func (s *Shipper) advanceTask(ctx context.Context, ses *session) (more bool, err error) {
	var t *task
	var next read
	err = s.hold(func(h datadir.ReadHandle) (err error) {
		if t, err = s.chooseTask(ctx, ses, h); t != nil {
			next, err = s.readPart(ses, t)
		}
		return err
	})
	switch {
	case err != nil:
		return false, err
	case t == nil:
		s.files.buf = nil
		maps.DeleteFunc(ses.uploads, func(_ *datadir.File, u *upload) bool { return u.began != 0 })
		return false, nil
	case next.data == nil:
		return true, s.list(ctx, ses, t)
	}
	p, err := s.putPart(ctx, ses, next.data)
	if err == nil {
		*next.parts = append(*next.parts, p)
	}
	return true, err
}

func (s *Shipper) putPart(ctx context.Context, ses *session, data []byte) (manifest.Part, error) {
	return s.Bucket.PutPart(ctx, manifest.Stamp{Shard: ses.role.ID, Time: s.Clock.Now()}, data)
}

// chooseTask returns the most urgent task or nil, and forgets the files that the folder has dropped.
func (s *Shipper) chooseTask(ctx context.Context, ses *session, h datadir.ReadHandle) (*task, error) {
	m := s.Bucket.Cached()
	if _, err := ses.runIn(m); err != nil {
		return nil, err
	}
	v := s.viewOf(m, ses.run)
	c := chooser{
		ReadHandle: h, view: v, session: ses, live: v.live(ses), now: s.Clock.Tick(),
		retention: s.Options().Backup.Retention, essential: s.finishing.Load(), blankedUntil: s.BlankedUntil(),
	}
	s.mu.Lock()
	known := slices.AppendSeq(slices.Collect(maps.Keys(ses.uploads)), maps.Keys(ses.verbatim))
	if len(known) > 0 {
		for _, f := range h.Files.Without(known) {
			delete(ses.uploads, f)
			delete(ses.verbatim, f)
		}
	}
	c.uploading, c.verbatim = ses.snapshot, maps.Clone(ses.verbatim)
	s.mu.Unlock()

	t, err := c.choose(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	if ses.pending = 0; t == nil {
		ses.snapshot = 0
		return nil, err
	}
	t.blanked = c.blankedBy(t)
	for _, f := range t.files {
		if t.replaces != nil {
			break
		}
		if ses.pending += f.StoredSize(); ses.uploads[f] != nil {
			ses.pending -= ses.uploads[f].entry.StoredSize()
		}
		if f.IsSnapshot && t.importedAt == 0 {
			ses.snapshot = f.Time
		}
	}
	return t, nil
}

// readPart returns the next part that a task needs, or no data if all have been uploaded.
func (s *Shipper) readPart(ses *session, t *task) (read, error) {
	for _, f := range t.files {
		u, err := s.uploadOf(ses, t, f)
		if err != nil {
			return read{}, err
		}
		if done := u.entry.StoredSize(); done < f.StoredSize() {
			data := s.files.buffer(min(f.StoredSize()-done, s.partSize()))
			defer f.DropCache()
			return read{data, &u.entry.Parts}, f.ReadStored(data, done)
		}
		if size := f.IndexSize(); size != u.indexSize { // it has been built, or built again
			u.entry.Index, u.indexSize, u.badIndex = nil, size, size > 0 && !f.IndexIsSound()
		}
		if done := u.entry.Index.Size(); done < u.indexSize && !u.badIndex {
			data := s.files.buffer(min(u.indexSize-done, s.partSize()))
			// Erasure removes the index before it replaces the file. It is uploaded with the new copy.
			if u.badIndex = f.ReadIndex(data, done) != nil; !u.badIndex {
				return read{data, &u.entry.Index}, nil
			}
			u.entry.Index = nil
		}
	}
	return read{}, nil
}

// uploadOf returns a file's upload, which it begins if need be.
func (s *Shipper) uploadOf(ses *session, t *task, f *datadir.File) (u *upload, err error) {
	if u = ses.uploads[f]; u != nil && u.began != 0 {
		return u, nil
	}
	e := manifest.Describe(f)
	e.ImportedAt, e.Sealed = t.importedAt, !f.IsSnapshot
	switch {
	case t.indexOnly:
		e = t.replaces.Clone()
	case t.replaces != nil:
		e.Last = t.replaces.Last
	case !f.IsSnapshot:
		if e.Last, err = lastCommit(f); err != nil {
			return nil, err
		}
	}
	u = &upload{began: s.steps, entry: e} // only this worker changes steps
	ses.uploads[f] = u
	return u, nil
}

// list adds a task's files to the manifest.
func (s *Shipper) list(ctx context.Context, ses *session, t *task) error {
	if err := s.BeforeShipping(ctx); err != nil {
		return err
	}
	listed := false
	err := s.edit(ctx, ses, func(run *manifest.Run) error {
		listed = false
		for _, f := range t.files {
			e, old := ses.uploads[f].entry, run.File(f.Name)
			switch {
			case t.replaces == nil && old == nil:
			case t.replaces != nil && old != nil && !old.Erased && slices.Equal(old.Parts, t.replaces.Parts):
			default: // an earlier attempt has listed it, or it has been erased or pruned
				continue
			}
			run.Put(e.Clone())
			listed = true
		}
		addBlanked(run, t.blanked)
		return nil
	})
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range t.files {
		u := ses.uploads[f]
		delete(ses.uploads, f)
		delete(ses.verbatim, f)
		if f.IsSnapshot && f.Time == ses.snapshot {
			ses.snapshot = 0
		}
		if u.badIndex {
			ses.uploads[f] = &upload{entry: u.entry, badIndex: true}
		} else if listed && len(u.entry.Index) == 0 {
			ses.verbatim[f] = true
		}
	}
	if t.importedAt != 0 {
		s.tail.nudge()
	}
	return nil
}
