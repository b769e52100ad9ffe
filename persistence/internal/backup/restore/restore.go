package restore

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// warnEvery is the least time between two warnings about a failing store.
const warnEvery = int64(10 * time.Second)

// Config is all that a restore depends on.
type Config struct {
	Dir     *datadir.Dir
	Clock   clock.Source
	Options *storage.Options
	// Budget is the byte budget for history that is in effect, or 0 if there is none.
	Budget int64
	// Manual is as in machine.Machine: nothing waits for real time to pass.
	Manual bool
}

// Folder restores into a folder that is new, or that holds an interrupted restore.
func Folder(ctx context.Context, c Config, req storage.RestoreRequest) (storage.RestoreReport, error) {
	interrupted, isNew, err := c.inspect()
	if err != nil {
		return storage.RestoreReport{}, err
	}
	if interrupted == nil && !isNew {
		return storage.RestoreReport{}, fmt.Errorf("cannot restore into %s: %w", c.Dir.Path, storage.ErrFolderHasData)
	}
	return c.newAttempt(req, 0).run(ctx)
}

// IfEmpty is Folder for a server that is starting, and reports whether it restored anything. An interrupted
// restore goes on as it was asked for. A failing store is tried until ctx ends.
func IfEmpty(ctx context.Context, c Config, req storage.RestoreRequest) (storage.RestoreReport, bool, error) {
	interrupted, isNew, err := c.inspect()
	if err != nil || interrupted == nil && !isNew {
		return storage.RestoreReport{}, false, err
	}
	if interrupted != nil {
		if err := json.Unmarshal(interrupted, &req); err != nil {
			return storage.RestoreReport{}, false, fmt.Errorf("the record of the interrupted restore is damaged, so finish it with yore restore: %w", err)
		}
	}
	c.Dir.Logger.Info("the folder has no data yet, so it is restored from the backup", "url", c.Options.Backup.Store.String())
	report, err := c.newAttempt(req, math.MaxInt).run(ctx)
	if isNew && errors.Is(err, storage.ErrEmptyBackup) {
		c.Dir.Logger.Warn("starting with no data", "reason", err)
		return report, false, nil
	}
	return report, err == nil, err
}

// inspect returns the record of an interrupted restore, if any, and whether the folder is new.
func (c Config) inspect() (interrupted []byte, isNew bool, err error) {
	if c.Options.Backup.Store == nil {
		return nil, false, errors.New("there is no backup to restore from")
	}
	if interrupted, err = c.Dir.ReadRestore(); err == nil {
		isNew, err = c.Dir.IsNew()
	}
	return interrupted, isNew, err
}

// An attempt is one call of Folder or IfEmpty.
type attempt struct {
	Config
	request  storage.RestoreRequest
	bucket   *manifest.Bucket
	warnedAt atomic.Int64
}

// newAttempt takes the number of tries for each request, as in objstore.Policy.
func (c Config) newAttempt(req storage.RestoreRequest, tries int) *attempt {
	a := &attempt{Config: c, request: req}
	policy := objstore.Policy{Attempts: tries, OnRetry: a.warnOfRetry}
	if c.Manual {
		policy.FirstDelay, policy.MaxDelay = time.Microsecond, time.Microsecond
	}
	a.bucket = manifest.NewBucket(objstore.Retrying(c.Options.Backup.Store, policy))
	return a
}

func (a *attempt) warnOfRetry(err error, _ time.Duration) {
	now, _ := a.Clock()
	if last := a.warnedAt.Load(); now-last >= warnEvery && a.warnedAt.CompareAndSwap(last, now) {
		a.Dir.Logger.Warn("a request to the backup has failed, and is tried again", "error", err)
	}
}

func (a *attempt) run(ctx context.Context) (storage.RestoreReport, error) {
	startup := a.Dir.BeginStartup(ctx) // so that ctx also ends the reading of a large file
	defer startup.End()
	startup.SetProgress(0, 0)
	p, err := a.plan(ctx, nil)
	if err == nil && a.request.Approve != nil {
		err = a.request.Approve()
	}
	if err != nil {
		return storage.RestoreReport{}, err
	}
	record, err := json.Marshal(a.request)
	if err != nil {
		return storage.RestoreReport{}, err
	}
	folder, err := a.Dir.BeginRestore(record)
	if err != nil {
		return storage.RestoreReport{}, err
	}
	defer folder.Close()

	d := newDownload(a.bucket, folder, func(now storage.Progress) {
		startup.SetProgress(now.Done, now.Total)
		if a.request.Progress != nil {
			a.request.Progress(now)
		}
	})
	for {
		complete, err := d.fetch(ctx, p.files)
		if complete {
			break
		}
		if err == nil {
			p, err = a.plan(ctx, d.failures)
		}
		if err != nil {
			return storage.RestoreReport{}, err
		}
	}
	if err := a.finish(ctx, folder, p, d.cuts()); err != nil {
		return storage.RestoreReport{}, err
	}
	p.report.Downloaded = d.downloaded
	return p.report, nil
}

// plan reads the manifest, and chooses the files.
func (a *attempt) plan(ctx context.Context, failed failures) (*plan, error) {
	m, err := a.bucket.LoadWithTails(ctx)
	if errors.Is(err, manifest.ErrNoBackup) {
		err = a.explainNoManifest(ctx)
	}
	if err != nil {
		return nil, err
	}
	limits, err := a.limits()
	if err != nil {
		return nil, err
	}
	return newPlan(m, a.request, limits, failed)
}

// explainNoManifest tells an empty backup from one that has lost its manifest.
func (a *attempt) explainNoManifest(ctx context.Context) error {
	store := a.bucket.Store()
	for object, err := range store.List(ctx, manifest.DataPrefix, "") {
		if err != nil {
			return err
		}
		return fmt.Errorf("the backup at %s has objects such as %s, but its manifest is missing", store, object.Name)
	}
	return fmt.Errorf("%w: nothing has been shipped to %s", storage.ErrEmptyBackup, store)
}

// limits works out how much history is wanted, and how much fits.
func (a *attempt) limits() (limits, error) {
	kept, err := a.Dir.RestoredBytes()
	free, total := a.Dir.Space()
	l := limits{since: a.request.Since, budget: math.MaxInt64, room: free + kept - 2*datadir.DiskReserve, margin: min(total/20, 1<<30)}
	switch now, _ := a.Clock(); {
	case l.since != 0:
		return l, err
	case !a.Options.KeepsHistory():
		l.since = math.MaxInt64
	case a.Options.Retention > 0:
		l.since = now - int64(a.Options.Retention)
	}
	if a.Budget > 0 {
		l.budget = a.Budget
	}
	return l, err
}
