package ship

import (
	"context"
	"errors"
	"time"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

const (
	// maxListening is the longest that a copied or restored folder gives the original to show that it is alive.
	maxListening = 3 * time.Second
	// refusedCheck is how often a refused single server reads the manifest, in case the bucket was emptied for it.
	refusedCheck = int64(10 * time.Minute)
	// stepDownWait is how long a leader that has been replaced may take to hear so.
	stepDownWait = int64(30 * time.Second)
)

var (
	errOvertaken = errors.New("another server began to ship at the same moment")
	errPruned    = errors.New("retention has just removed the log that a new run was to follow")
)

// attach starts a session, on the folder's own run or on a new one. It reports whether it has.
func (s *Shipper) attach(ctx context.Context, r *role) (attached bool, err error) {
	c := &claim{role: r}
	if c.forced, err = s.Dir.IsMarkedToTakeOver(); err != nil {
		return false, err
	}
	now := s.Clock.Tick()
	if s.refused != nil && !s.Replicated && !s.Manual && !c.forced && now-s.refusedAt < refusedCheck {
		return false, s.refused
	}
	ses, err := s.findRun(ctx, c)
	if s.mayStepDownSoon(r, err, now) {
		return false, nil
	}
	if s.refused = nil; isRefusal(err) {
		s.refused, s.refusedAt = err, now
	}
	if ses == nil {
		return false, err
	}
	if link := (datadir.BackupLink{Backup: ses.backup, Run: ses.run}); link != c.stored {
		if err := s.Dir.WriteBackupLink(link); err != nil {
			return false, err
		}
	}
	if err := s.consumeTakeOver(); err != nil {
		return false, err
	}
	s.heard = observation{}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.role == r {
		s.session, s.shipped = ses, ses.start
		s.files.nudge()
	}
	return true, nil
}

// mayStepDownSoon reports whether err is a refusal that a leader meets when it has been replaced and has
// yet to hear so. Such a refusal counts only if the role outlasts it.
func (s *Shipper) mayStepDownSoon(r *role, err error, now int64) bool {
	refused, ok := errors.AsType[*refusal](err)
	if !ok || refused.reason != laterLeader && refused.reason != retiredShard {
		return false
	}
	if s.outranked != r {
		s.outranked, s.outrankedAt = r, now
	}
	return now-s.outrankedAt < stepDownWait
}

// consumeTakeOver removes the operator's marker, which must not count a second time.
func (s *Shipper) consumeTakeOver() error {
	if marked, err := s.Dir.IsMarkedToTakeOver(); !marked {
		return err
	}
	return s.Dir.UnmarkToTakeOver()
}

// findRun returns no session and no error if it is too early to decide.
func (s *Shipper) findRun(ctx context.Context, c *claim) (_ *session, err error) {
	// A damaged link proves nothing, like a missing one.
	if c.stored, err = s.Dir.ReadBackupLink(); err != nil && !errors.Is(err, datadir.ErrDamagedLink) {
		return nil, err
	}
	m, err := s.Bucket.Load(ctx)
	if errors.Is(err, manifest.ErrNoBackup) {
		m, err = s.Bucket.Open(ctx)
		s.probed = err == nil
	}
	if err != nil {
		return nil, err
	}
	c.link = settleLink(c.stored, m)
	if reason := c.objection(m); reason != "" {
		return nil, s.refuse(reason)
	}
	if !s.probed {
		if _, err := s.Bucket.Open(ctx); err != nil {
			return nil, err
		}
		s.probed = true
	}
	if s.isOwnRun(c, m) {
		if ses, err := s.resume(ctx, c, m); ses != nil || err != nil {
			return ses, err
		}
	} else if quiet, err := s.listen(ctx, c, m); !quiet {
		return nil, err
	}
	return s.takeOver(ctx, c)
}

// isOwnRun reports whether this very folder has written the shard's newest run. A copy, a restore,
// a repair and a power cut all raise the folder's bound on lost versions, and so count as another.
func (s *Shipper) isOwnRun(c *claim, m *manifest.Manifest) bool {
	head := m.Head(c.role.shard())
	return head != nil && head == c.linked(m) && !head.Closed && !head.Expired && c.link.Restored == nil && !c.link.Yielded &&
		m.Cluster == c.role.Cluster && head.Epoch == c.role.Epoch && head.Term == c.role.Term &&
		head.MaxLost == s.State.Synced().MaxLostVersion
}

// An observation is how far another server had shipped when the folder first looked.
type observation struct {
	at, end int64 // at is 0 until then
}

// listen gives the server that wrote the backup last the time to show that it is alive. It reports
// whether that time has passed with nothing shipped. A shard's leaders are told apart by their terms instead.
func (s *Shipper) listen(ctx context.Context, c *claim, m *manifest.Manifest) (quiet bool, err error) {
	if s.Manual || s.finishing.Load() || c.forced || c.isMember(m) || c.predecessor(m) == nil || c.predecessor(m).Closed {
		return true, nil
	}
	now := s.Clock.Tick()
	if s.heard.at != 0 && time.Duration(now-s.heard.at) < min(2*s.interval(), maxListening) {
		return false, nil
	}
	if m, err = s.Bucket.LoadWithTails(ctx); err != nil {
		return false, err
	}
	switch before := c.predecessor(m); {
	case before == nil:
	case s.heard.at == 0:
		s.heard = observation{now, before.End()}
		return false, nil
	case before.End() > s.heard.end:
		return false, s.yieldOn(m, errOriginalAlive)
	}
	return true, nil
}

// resume goes on with the folder's own run. It returns nil if the local log does not continue that.
func (s *Shipper) resume(ctx context.Context, c *claim, m *manifest.Manifest) (*session, error) {
	listed := c.linked(m)
	pieces, err := s.Bucket.ReadTail(ctx, listed)
	if err != nil && manifest.AsDamage(err) == nil {
		return nil, err
	}
	run := listed.Clone()
	if err != nil || run.Fold(pieces) != nil || run.Closed {
		return nil, nil
	}
	var from cursor
	var ok bool
	err = s.hold(func(h datadir.ReadHandle) (err error) {
		from, ok, err = continuation(h.Files, run)
		return err
	})
	if !ok || err != nil {
		return nil, err
	}
	ses := s.newSession(c.role, m, listed, from)
	ses.pieces, ses.number = pieces, listed.Tail+int64(len(pieces))
	return ses, nil
}

// takeOver fences whoever wrote before, and begins a new run.
func (s *Shipper) takeOver(ctx context.Context, c *claim) (*session, error) {
	m, err := s.Bucket.LoadWithTails(ctx)
	if err != nil {
		return nil, err
	}
	if reason := c.objection(m); reason != "" {
		return nil, s.refuse(reason)
	}
	// Find out whether it can be done before anyone is fenced.
	if f, err := s.findFork(c, m); f == nil {
		return nil, s.yieldOn(m, err)
	}
	c.link.Next = manifest.NewID()
	if err := s.Dir.WriteBackupLink(c.link); err != nil {
		return nil, err
	}
	c.stored = c.link
	if m, err = s.fence(ctx, c, m); err != nil {
		return nil, err
	}
	c.fenced = true
	f, err := s.findFork(c, m)
	if f == nil {
		return nil, err
	}
	if m, err = s.Bucket.Edit(ctx, func(now *manifest.Manifest) error { return c.addRun(now, m, f.run) }); err != nil {
		return nil, err
	}
	s.announce(f)
	return s.newSession(c.role, m, f.run, cursorAt(f.from, 0, f.from)), nil
}

// yieldOn turns the discovery that the folder's original is alive into a refusal. That must outlast
// a restart, by when the original may be idle.
func (s *Shipper) yieldOn(m *manifest.Manifest, err error) error {
	if !errors.Is(err, errOriginalAlive) {
		return err
	}
	if err := s.Dir.WriteBackupLink(datadir.BackupLink{Backup: m.ID, Yielded: true}); err != nil {
		return err
	}
	return s.refuse(stillInUse)
}

// fence closes the shard's runs, or every run if the backup changes hands.
func (s *Shipper) fence(ctx context.Context, c *claim, seen *manifest.Manifest) (m *manifest.Manifest, err error) {
	for _, run := range seen.Runs {
		if run.Shard == c.role.shard() || !c.isMember(seen) {
			if listed := s.Bucket.Cached().Run(run.ID); listed == nil || listed.Closed {
				continue
			}
			if _, err = s.Bucket.CloseRun(ctx, run.ID); err != nil {
				return nil, err
			}
		}
	}
	m = s.Bucket.Cached()
	if !c.standsIn(m, seen) {
		return nil, errOvertaken
	}
	return m, nil
}

// standsIn reports whether a claim that was upheld in one manifest still holds in a later one.
func (c *claim) standsIn(now, seen *manifest.Manifest) bool {
	for _, run := range now.Runs {
		sibling := c.role.Cluster != "" && run.Shard.Cluster == c.role.Cluster && run.Shard != c.role.shard()
		if seen.Run(run.ID) == nil && !sibling && run.ID != c.link.Next {
			return false
		}
	}
	return now.ID == seen.ID
}

// addRun is the edit that begins a run. seen is the manifest that the run was planned from.
func (c *claim) addRun(m, seen *manifest.Manifest, run *manifest.Run) error {
	if !c.standsIn(m, seen) {
		return errOvertaken
	}
	if m.Run(run.ID) != nil {
		return nil
	}
	if inherits := run.Kind == manifest.Continued || run.Kind == manifest.Branched; inherits && !covers(m.Lineage(m.Run(run.Parent)), run.Start) {
		return errPruned
	}
	m.Cluster, m.Runs = c.role.Cluster, append(m.Runs, run.Clone())
	return nil
}

func (s *Shipper) announce(f *fork) {
	log := s.Dir.Logger.With("url", s.Bucket.Store().String(), "run", f.run.ID, "kind", string(f.run.Kind))
	if f.gapFrom != 0 {
		log.Warn("the backup has a gap: log was trimmed before it was shipped; a snapshot follows", "after", time.Unix(0, f.gapFrom).UTC())
	} else {
		log.Info("began a run of the backup")
	}
}
