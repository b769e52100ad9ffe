package manifest

import (
	"errors"
	"fmt"
	"slices"
)

// A Manifest is what a backup holds at one time.
type Manifest struct {
	// ID is random, and is the backup's for life.
	ID string `json:"id"`
	// Cluster is the cluster that backs up here now, or "" for a single server.
	Cluster string `json:"cluster,omitempty"`
	// Serial counts the edits.
	Serial int64 `json:"serial"`
	// Generation goes into the names of new objects. Those from before MinGeneration can no longer be
	// added. SweptAt is when the two were last raised, by the wall clock. See package prune.
	Generation    int64 `json:"generation"`
	MinGeneration int64 `json:"min_generation"`
	SweptAt       int64 `json:"swept_at,omitempty"`
	// Clock is the time that retention last went by. If it has a LeapAt, it is as of SweptAt.
	Clock Clock `json:"clock,omitzero"`

	// Forgets are the keys that some file may still hold, and that no reader may show.
	Forgets []Forget `json:"forgets,omitempty"`
	// Runs are in the order in which they began. Append a new one.
	Runs []*Run `json:"-"`

	// RootDamage is set if the root could not be used, so that this was read from its copy.
	// The next Edit mends the root.
	RootDamage *DamageError `json:"-"`

	edits []string // the IDs of the latest edits; the last is number Serial
	tag   string   // of the root; "" if there is none
}

// A Clock is retention's time, which does not follow a leap of the wall clock at once.
type Clock struct {
	Now int64 `json:"now"`
	// LeapAt is what Now was when the wall clock leapt ahead of it, or 0 if the two agree.
	LeapAt int64 `json:"leap_at,omitempty"`
}

// A Forget says that what a key held up to a time must not be read.
type Forget struct {
	DB   int    `json:"db"`
	Key  []byte `json:"key"`
	Time int64  `json:"time"`
	// Done are the shards that have erased the key from their runs.
	Done []Shard `json:"done,omitempty"`
}

// Clone returns a copy that may be changed.
func (m *Manifest) Clone() *Manifest {
	c := *m
	c.Forgets, c.Runs = slices.Clone(m.Forgets), make([]*Run, len(m.Runs))
	for i := range c.Forgets {
		c.Forgets[i].Done = slices.Clone(c.Forgets[i].Done)
	}
	for i, r := range m.Runs {
		c.Runs[i] = r.Clone()
	}
	return &c
}

// Run returns the run with an ID, or nil.
func (m *Manifest) Run(id string) *Run {
	for _, r := range m.Runs {
		if r.ID == id {
			return r
		}
	}
	return nil
}

// Head returns a shard's newest run, or nil.
func (m *Manifest) Head(shard Shard) *Run {
	for _, r := range slices.Backward(m.Runs) {
		if r.Shard == shard {
			return r
		}
	}
	return nil
}

// RunsOf returns a shard's runs, oldest first.
func (m *Manifest) RunsOf(shard Shard) []*Run {
	return slices.DeleteFunc(slices.Clone(m.Runs), func(r *Run) bool { return r.Shard != shard })
}

// IsLive reports whether a shard is expected to ship more: it is of the cluster that backs up
// here now, or is the single server that does, and has not been retired.
func (m *Manifest) IsLive(shard Shard) bool {
	head := m.Head(shard)
	return head != nil && head.Retired == 0 && shard.Cluster == m.Cluster
}

// Shards returns every shard that has a run, in the order of their first runs.
func (m *Manifest) Shards() (shards []Shard) {
	for _, r := range m.Runs {
		if !slices.Contains(shards, r.Shard) {
			shards = append(shards, r.Shard)
		}
	}
	return shards
}

// HasSnapshot reports whether any run has a snapshot, without which nothing can be restored.
func (m *Manifest) HasSnapshot() bool {
	return slices.ContainsFunc(m.Runs, func(r *Run) bool { return r.LastSnapshot() != nil })
}

// Bytes returns what all files take in the bucket.
func (m *Manifest) Bytes() (n int64) {
	for _, r := range m.Runs {
		n += r.Bytes()
	}
	return n
}

// EachObject passes to visit the name of every page, copy of a page, part and closing piece. A name may come twice.
func (m *Manifest) EachObject(visit func(name string)) {
	for _, r := range m.Runs {
		for _, p := range r.pages {
			for _, name := range p.objects() {
				visit(name)
			}
		}
		for _, f := range r.Files {
			f.eachPart(func(p Part) { visit(p.Object) })
		}
		if r.Closed {
			visit(PieceName(r.ID, r.Tail))
		}
	}
}

// orderTakeovers makes sure that no run's Since is before that of the run which it replaced.
func (m *Manifest) orderTakeovers() {
	latest := make(map[Shard]int64)
	for _, r := range m.Runs {
		r.Since = max(r.Since, latest[r.Shard])
		latest[r.Shard] = r.Since
	}
}

// check looks at all but the files.
func (m *Manifest) check() error {
	if !isID(m.ID) || m.Serial < int64(len(m.edits)) || m.MinGeneration < 0 || m.MinGeneration > m.Generation || m.Generation > maxGeneration {
		return errors.New("its ID, serial number or generation is malformed")
	}
	for _, f := range m.Forgets {
		if f.DB < 0 || f.DB > 0xffff {
			return fmt.Errorf("a forgotten key is in database %d", f.DB)
		}
	}
	later := make(map[string]bool, len(m.Runs))
	for _, r := range slices.Backward(m.Runs) {
		if err := r.check(); err != nil {
			return err
		}
		if later[r.ID] || later[r.Parent] || r.Parent == r.ID {
			return fmt.Errorf("run %s is listed twice, or before its parent", r.ID)
		}
		later[r.ID] = true
	}
	return nil
}
