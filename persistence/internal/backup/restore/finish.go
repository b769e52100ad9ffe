package restore

import (
	"cmp"
	"context"

	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/persistence/internal/backup/erase"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/recovery"
)

// finish makes an ordinary folder of the files that have arrived.
func (a *attempt) finish(ctx context.Context, folder *datadir.Restore, p *plan, cuts map[int64]int64) error {
	infos := make([]vfs.Info, len(p.files))
	for i, f := range p.files {
		infos[i] = f.info()
	}
	if err := folder.Join(infos, cuts, p.report.Time); err != nil {
		return err
	}
	now, _ := a.Clock()
	if err := folder.WriteState(stateAfter(p.manifest, p.format, now)); err != nil {
		return err
	}
	if err := cmp.Or(erase.Folder(ctx, a.Dir, a.bucket, p.manifest), ctx.Err()); err != nil {
		return err
	}
	head := liveHead(p.manifest, p.run.Shard)
	point := datadir.RestorePoint{At: p.report.Time, Head: head.ID, HeadEnd: head.End(), Shard: a.request.Shard}
	if err := a.Dir.WriteBackupLink(datadir.BackupLink{Backup: p.manifest.ID, Run: p.run.ID, Restored: &point}); err != nil {
		return err
	}
	return folder.Finish()
}

// stateAfter returns a state that resumes above all that the servers of a backup can have handed out.
//
// They went on past the backup's end, but not past the present, unless their clocks were ahead of this one.
// A backup that reaches the present shows that they were, and the folder then allows what a reservation does.
func stateAfter(m *manifest.Manifest, format int, now int64) datadir.State {
	var latest int64
	var lost uint64
	for _, r := range m.Runs {
		latest, lost = max(latest, r.End(), r.Since), max(lost, r.MaxLost)
		if f := r.LastSnapshot(); f != nil {
			latest = max(latest, f.Time)
		}
	}
	for _, forget := range m.Forgets {
		latest = max(latest, forget.Time)
	}
	s := datadir.State{Format: format, Logged: true, ReservedTime: now, MaxLostVersion: max(lost, recovery.VersionAt(latest))}
	if latest >= now {
		s.ReservedTime = latest + datadir.TimeLead
	}
	return s
}
