package manifest

import (
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// A Shard is whose data a run holds. The zero Shard is a single server.
type Shard struct {
	Cluster string `json:"cluster,omitempty"`
	ID      int    `json:"id,omitempty"`
}

// A Kind says how a run relates to its parent.
type Kind string

const (
	// First has no parent, and starts with a snapshot.
	First Kind = "first"
	// Continued has the same commits as its parent, from another folder: after a failover or a full copy.
	// Its first segment starts at Start, which is not after the parent's End.
	Continued Kind = "continued"
	// Branched leaves its parent's commits after Start behind: after a restore, a repair or a power cut.
	// Its first segment starts at Start, which is not after the parent's End.
	Branched Kind = "branched"
	// AfterGap follows commits that never reached the bucket, and starts with a snapshot.
	AfterGap Kind = "after-gap"
)

// An Interval is the times from From up to Until.
type Interval struct {
	From  int64 `json:"from"`
	Until int64 `json:"until"`
}

// A Run is the files that one folder shipped without a break.
type Run struct {
	ID    string `json:"id"`
	Shard Shard  `json:"shard,omitzero"`
	Kind  Kind   `json:"kind"`
	// Parent is an earlier run, maybe of another shard. Retention may have removed it.
	Parent string `json:"parent,omitempty"`
	// Start is where the parent's log is cut, and the run's own begins.
	Start int64 `json:"start"`
	// Since is the time from which the run says what the server held. For a Continued run it is
	// the parent's End, for a Branched run it is when the run took over, and otherwise it is Start.
	// Edit raises it to the Since of the shard's run before.
	Since int64 `json:"since"`
	// Format is the highest storage format of the run's files.
	Format int `json:"storage_format"`
	// MaxLost is the folder's bound on the versions that it has lost, as in commit.Versions.
	MaxLost uint64 `json:"max_lost,omitempty"`
	// Tail is the number of the first piece that has not been folded into Files.
	Tail int64 `json:"tail"`
	// Closed says that piece number Tail is the closing piece.
	Closed bool `json:"closed,omitempty"`
	// Retired is set in a shard's last run: the time when the shard left its cluster.
	Retired int64 `json:"retired,omitempty"`
	// Expired says that retention keeps only those files of the run that its descendants need.
	Expired bool `json:"expired,omitempty"`

	// The next four are for a cluster. Epoch and Term are those of the leader that writes the run.
	Epoch int64  `json:"epoch,omitempty"`
	Term  uint64 `json:"term,omitempty"`
	// Slots says which slots the shard owned at each time.
	Slots slot.History `json:"slots,omitempty"`
	// Blanked are the times at which the slots that have moved away are missing from the run's files.
	Blanked []Interval `json:"blanked,omitempty"`

	// Files are the shard's own by time, each snapshot before its segment, and then the imported
	// ones by origin. Change them with Put and RemoveFunc.
	Files []*File `json:"-"`
	// TailDamage is set by Bucket.LoadWithTails if Files end early because of a piece.
	TailDamage *DamageError `json:"-"`

	pages []*page // Files as they are stored
}

// Clone returns a copy that may be changed.
func (r *Run) Clone() *Run {
	c := *r
	c.Files, c.Slots, c.Blanked = slices.Clone(r.Files), slices.Clone(r.Slots), slices.Clone(r.Blanked)
	return &c
}

func (r *Run) search(info datadir.NameInfo) (int, bool) {
	return slices.BinarySearchFunc(r.Files, &info, func(f *File, info *datadir.NameInfo) int { return compareNames(&f.NameInfo, info) })
}

// File returns the entry for a name, in its plain or its compressed form, or nil.
func (r *Run) File(name string) *File {
	info, ok := datadir.ParseName(name)
	if i, found := r.search(info); ok && found {
		return r.Files[i]
	}
	return nil
}

// Put adds a file, in place of either form of it. From then on f must not be changed.
func (r *Run) Put(f *File) {
	if info, _ := datadir.ParseName(f.Name); info != f.NameInfo { // Edit refuses a bad name
		f.NameInfo = info
	}
	if i, found := r.search(f.NameInfo); found {
		r.Files[i] = f
	} else {
		r.Files = slices.Insert(r.Files, i, f)
	}
}

// RemoveFunc removes the files that unwanted picks.
func (r *Run) RemoveFunc(unwanted func(*File) bool) { r.Files = slices.DeleteFunc(r.Files, unwanted) }

// Own returns the files that did not come from another shard.
func (r *Run) Own() []*File {
	return r.Files[:sort.Search(len(r.Files), func(i int) bool { return r.Files[i].IsImported() })]
}

// LastSegment returns the newest own segment, or nil.
func (r *Run) LastSegment() *File { return r.last(false) }

// LastSnapshot returns the newest own snapshot, or nil.
func (r *Run) LastSnapshot() *File { return r.last(true) }

func (r *Run) last(isSnapshot bool) *File {
	for _, f := range slices.Backward(r.Own()) {
		if f.IsSnapshot == isSnapshot {
			return f
		}
	}
	return nil
}

// SegmentAfter returns the own segment that is next after a time, or nil.
func (r *Run) SegmentAfter(t int64) *File {
	i, _ := r.search(datadir.NameInfo{Time: t + 1})
	for _, f := range r.Files[i:] {
		if !f.IsSnapshot && !f.IsImported() {
			return f
		}
	}
	return nil
}

// End returns how far the run's log reaches, or Start if it has none.
func (r *Run) End() int64 {
	if f := r.LastSegment(); f != nil {
		return max(f.End(), r.Start)
	}
	return r.Start
}

// CarriesOn reports whether the run is prev's child, and leaves none of prev's commits behind.
func (r *Run) CarriesOn(prev *Run) bool {
	return r.Parent == prev.ID && (r.Kind == Continued || r.Kind == AfterGap)
}

// Bytes returns what the run's files take in the bucket.
func (r *Run) Bytes() (n int64) {
	for _, f := range r.Files {
		n += f.Bytes()
	}
	return n
}

// check looks at all but the files.
func (r *Run) check() error {
	switch {
	case !isID(r.ID) || r.Parent != "" && !isID(r.Parent):
		return errors.New("a run has a malformed ID")
	case !slices.Contains([]Kind{First, Continued, Branched, AfterGap}, r.Kind):
		return fmt.Errorf("run %s is of the unknown kind %q", r.ID, r.Kind)
	case r.Start < 0 || r.Since < 0 || r.Retired < 0 || r.Format < 0 || r.Tail < 0 || r.Tail > maxNumber:
		return fmt.Errorf("run %s has a number that is out of range", r.ID)
	}
	return nil
}

func (r *Run) checkOrder() error {
	for i := 1; i < len(r.Files); i++ {
		if compareNames(&r.Files[i-1].NameInfo, &r.Files[i].NameInfo) >= 0 {
			return fmt.Errorf("run %s lists %s twice or out of order", r.ID, r.Files[i].Name)
		}
	}
	return nil
}
