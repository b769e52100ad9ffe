package ship

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// A refusal says why a folder may not write to the backup.
type refusal struct {
	url, reason string
	marker      string // the path of the file that overrides it
}

func (r *refusal) Error() string {
	if r.reason == retiredShard { // the marker does not override that
		return fmt.Sprintf("%s %s, so nothing is shipped; if that is wrong, choose another backup-url", r.url, r.reason)
	}
	return fmt.Sprintf("%s %s, so nothing is shipped; choose another backup-url, or stop the other server and create the empty file %s",
		r.url, r.reason, r.marker)
}

func isRefusal(err error) bool {
	_, ok := errors.AsType[*refusal](err)
	return ok
}

func (s *Shipper) refuse(reason string) error {
	return &refusal{url: s.Bucket.Store().String(), reason: reason, marker: filepath.Join(s.Dir.Path, datadir.TakeOverName)}
}

// The reasons for a refusal.
const (
	foreignBackup = "holds the backup of another server"
	takenOver     = "has been taken over by another server"
	stillInUse    = "is still being written by another server"
	laterLeader   = "is written by a later leader of this shard"
	retiredShard  = "says that this shard has left the cluster"
)

// A claim is a folder's case for writing to a backup.
type claim struct {
	role   *role
	stored datadir.BackupLink // as it is in the folder
	link   datadir.BackupLink // see settleLink
	forced bool               // the operator has handed the backup to this folder
	fenced bool               // the folder has closed the runs before its own
}

// settleLink returns a link as it is once the manifest has said whether its next run was begun.
func settleLink(link datadir.BackupLink, m *manifest.Manifest) datadir.BackupLink {
	if m.Run(link.Next) != nil {
		return datadir.BackupLink{Backup: m.ID, Run: link.Next}
	}
	return link
}

// linked returns the run that the link names, or nil.
func (c *claim) linked(m *manifest.Manifest) *manifest.Run {
	if c.link.Backup != m.ID {
		return nil
	}
	return m.Run(c.link.Run)
}

// isMember reports whether the backup is that of the folder's cluster.
func (c *claim) isMember(m *manifest.Manifest) bool {
	return c.role.Cluster != "" && c.role.Cluster == m.Cluster
}

// ancestor returns the run whose commits the folder has some of, or nil.
func (c *claim) ancestor(m *manifest.Manifest) *manifest.Run {
	if head := m.Head(c.role.shard()); head != nil && c.isMember(m) {
		return head
	}
	return c.linked(m)
}

// predecessor returns the run whose writer the folder takes the place of, or nil.
func (c *claim) predecessor(m *manifest.Manifest) *manifest.Run {
	if a := c.ancestor(m); a != nil {
		return m.Head(a.Shard)
	}
	return m.Head(c.role.shard())
}

// objection returns the reason for a refusal, or "". It needs no tails, but may find more with them.
func (c *claim) objection(m *manifest.Manifest) string {
	head := m.Head(c.role.shard())
	switch {
	case head != nil && head.Retired != 0 && c.isMember(m):
		return retiredShard
	case c.forced || len(m.Runs) == 0:
		return ""
	case c.isMember(m):
		if head != nil && cmp.Or(cmp.Compare(c.role.Epoch, head.Epoch), cmp.Compare(c.role.Term, head.Term)) < 0 {
			return laterLeader
		}
		return ""
	case c.link.Yielded && c.link.Backup == m.ID:
		return stillInUse
	case c.role.Cluster != "" && slices.ContainsFunc(m.Runs, func(r *manifest.Run) bool { return r.Shard.Cluster == c.role.Cluster }):
		return takenOver
	case c.link.Backup != m.ID && !m.HasSnapshot(): // its server was lost before it had anything to lose
		return ""
	case c.link.Backup != m.ID || c.link.Run == "":
		return foreignBackup
	}
	last := m.Run(c.link.Run)
	if restored := c.link.Restored; restored != nil {
		last = m.Run(restored.Head)
	}
	if last == nil || last != m.Head(last.Shard) || last.Shard.Cluster != m.Cluster {
		return takenOver
	}
	// A run that is closed and has no successor is being taken over, unless it was by this folder.
	if closedHere := last.Closed && c.link.Next != ""; closedHere {
		return ""
	}
	switch restored := c.link.Restored; {
	case restored != nil && last.End() > restored.HeadEnd:
		return stillInUse
	case restored == nil && last.Closed:
		return takenOver
	}
	return ""
}

// Descent returns the run whose lineage holds the folder's past, and with until not 0, only up to that
// time. It returns nil if the backup is not this folder's.
func (s *Shipper) Descent(m *manifest.Manifest) (run *manifest.Run, until int64, err error) {
	r, ses := s.current()
	if ses != nil && ses.backup == m.ID && m.Run(ses.run) != nil {
		return m.Run(ses.run), 0, nil
	}
	link, err := s.Dir.ReadBackupLink()
	c := claim{role: r, link: settleLink(link, m)}
	if run = c.ancestor(m); run != nil && run.ID == c.link.Run && c.link.Restored != nil && (run.Shard != r.shard() || !c.isMember(m)) {
		until = c.link.Restored.At
	}
	return run, until, err
}
