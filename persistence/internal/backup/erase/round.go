package erase

import (
	"context"
	"errors"
	"slices"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

type stage int

const (
	erasing  stage = iota // once the shipper has listed all that may hold the keys
	deleting              // the orphans, once the shipper has listed those that are its uploads
	marking
	finished
)

// A round is one shard's share of the work for some records. It begins when the shard's folder no
// longer has their keys.
type round struct {
	pass
	last bool // every other live shard was done with the records

	stage   stage
	settled func() bool // whether the stage may begin
	orphans []string
	damaged bool // the last attempt met a damaged file
}

// newRound returns a round that leaves the spared runs as they are.
func newRound(c *Config, role Role, records []manifest.Forget, last bool, spared []string) *round {
	own := slices.ContainsFunc(records, func(f manifest.Forget) bool { return !slices.Contains(f.Done, role.Shard) })
	searched := func(m *manifest.Manifest, r *manifest.Run) bool {
		return (r.Shard == role.Shard && own || !m.IsLive(r.Shard)) && !slices.Contains(spared, r.ID)
	}
	erased := func(_ *manifest.Manifest, r *manifest.Run) bool { return r.Shard == role.Shard || last }
	return &round{
		pass:    pass{Config: c, role: role, keys: keysOf(records), searched: searched, erased: erased, found: make(map[contents]finding)},
		last:    last,
		settled: c.Settle(),
	}
}

// advance goes through the stages until one has to wait or fails. It can then be called again.
func (r *round) advance(ctx context.Context) (err error) {
	for r.stage < finished && r.settled() {
		switch r.stage {
		case erasing:
			err = r.eraseFiles(ctx)
		case deleting:
			if len(r.orphans) > 0 {
				err = deleteOrphans(ctx, r.Bucket, r.role, r.orphans)
			}
		default:
			err = r.mark(ctx)
		}
		if errors.Is(err, errGrowing) {
			err = r.EndSegment()
			r.settled = r.Settle()
			return err
		}
		if err != nil {
			return err
		}
		r.stage++
	}
	return nil
}

func (r *round) eraseFiles(ctx context.Context) error {
	m, err := r.Bucket.Load(ctx)
	if err != nil {
		return err
	}
	if !r.role.leads(m) {
		return errNotOurs
	}
	for _, run := range m.Runs { // nobody else will fold these tails
		if !run.Closed && run.ID != r.role.Run && r.searched(m, run) {
			if _, err := r.Bucket.CloseRun(ctx, run.ID); err != nil {
				return err
			}
		}
	}
	if err := r.run(ctx, r.Bucket.Cached()); err != nil {
		return err
	}
	if err := r.Bucket.Clean(ctx); err != nil {
		return err
	}
	if r.orphans, err = findOrphans(ctx, r.Bucket, r.role); len(r.orphans) > 0 {
		r.settled = r.Settle()
	}
	return err
}

// mark says in the records that the shard is done, and removes those that nothing is left to do for.
func (r *round) mark(ctx context.Context) error {
	return r.role.edit(ctx, r.Bucket, func(m *manifest.Manifest) error {
		ours := func(f manifest.Forget) bool { return r.keys[keyOf(f)] == f.Time }
		for i, f := range m.Forgets {
			if ours(f) && !slices.Contains(f.Done, r.role.Shard) {
				m.Forgets[i].Done = append(f.Done, r.role.Shard)
			}
		}
		m.Forgets = slices.DeleteFunc(m.Forgets, func(f manifest.Forget) bool { return r.last && ours(f) && waitsOnlyFor(m, f, r.role.Shard) })
		return nil
	})
}
