package manifest

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/objstore"
)

const (
	// maxAttempts bounds how often a read or an edit starts again because another writer got in between.
	maxAttempts = 50
	// parallelReads is how many small objects are fetched at once.
	parallelReads = 8
)

var errBusy = errors.New("other writers keep changing the backup's manifest; try again")

// A Bucket reads and writes the objects of one backup. Many goroutines may use it, and
// should share one, since it fetches each page only once.
type Bucket struct {
	store   objstore.Store
	latest  atomic.Pointer[Manifest]
	editing chan struct{} // a lock that a context can stop waiting for; guards the next three
	garbage []string      // objects that edits have dropped, and that are still to be deleted
	oldCopy bool          // the copy of the root is behind
	copyTag string        // of the copy of the root, when it was last read or written

	mu sync.Mutex // orders changes of latest
}

// NewBucket returns the Bucket for a store. It makes no request.
func NewBucket(store objstore.Store) *Bucket {
	return &Bucket{store: store, editing: make(chan struct{}, 1)}
}

// Store returns the store that the Bucket was made with.
func (b *Bucket) Store() objstore.Store { return b.store }

// Cached returns the manifest that the Bucket last read or wrote, or nil. It makes no request.
func (b *Bucket) Cached() *Manifest { return b.latest.Load() }

// remember caches m, unless a later manifest has replaced before since m's request began.
func (b *Bucket) remember(m, before *Manifest) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if now := b.latest.Load(); now == before || now.Serial < m.Serial {
		b.latest.Store(m)
	}
}

// Load reads the manifest, without the tails. That takes one request, and one for each page
// that is not cached. It fails with ErrNoBackup, a *DamageError, a *format.Newer or the store's error.
func (b *Bucket) Load(ctx context.Context) (*Manifest, error) {
	before := b.Cached()
	known := pagesOf(before)
	var failed *Manifest // a root whose page was damaged
	var damage error
	for range maxAttempts {
		m, err := b.readRoot(ctx)
		switch {
		case err != nil:
			return nil, err
		case m.isSame(before):
			return before, nil
		case m.isSame(failed):
			return nil, damage
		}
		if err = b.readPages(ctx, m, known); err == nil {
			b.remember(m, before)
			return m, nil
		}
		if AsDamage(err) == nil {
			return nil, err
		}
		failed, damage = m, err // an edit may have replaced the page
	}
	return nil, errBusy
}

// isSame reports whether two manifests were read from the same root. other may be nil.
func (m *Manifest) isSame(other *Manifest) bool {
	return other != nil && m.tag == other.tag && m.ID == other.ID && m.Serial == other.Serial
}

// readRoot reads the root, or failing that its copy.
func (b *Bucket) readRoot(ctx context.Context) (*Manifest, error) {
	m, tag, err := b.readRootFrom(ctx, RootName)
	damage := AsDamage(err)
	if damage == nil {
		return m, err
	}
	m, _, err = b.readRootFrom(ctx, CopyName)
	copyDamage := AsDamage(err)
	switch {
	case copyDamage != nil && copyDamage.IsMissing() && damage.IsMissing():
		return nil, fmt.Errorf("%w at %s", ErrNoBackup, b.store)
	case copyDamage != nil:
		return nil, errors.Join(damage, copyDamage)
	case err != nil:
		return nil, err
	}
	if damage.IsMissing() { // the backup may have been created between the two requests
		if root, _, err := b.readRootFrom(ctx, RootName); AsDamage(err) == nil {
			return root, err
		}
	}
	m.tag, m.RootDamage = tag, damage
	return m, nil
}

// readRootFrom also returns the tag of an object that is damaged.
func (b *Bucket) readRootFrom(ctx context.Context, name string) (m *Manifest, tag string, err error) {
	data, tag, err := b.store.Get(ctx, name)
	if err != nil {
		return nil, "", readFailure(name, err)
	}
	m, err = decodeRoot(data)
	if _, newer := errors.AsType[*format.Newer](err); newer {
		return nil, tag, fmt.Errorf("the backup at %s: %w", b.store, err)
	}
	if err != nil {
		return nil, tag, &DamageError{name, err.Error()}
	}
	m.tag = tag
	return m, tag, nil
}

// pagesOf returns the pages of a manifest by name. m may be nil.
func pagesOf(m *Manifest) map[string]*page {
	pages := make(map[string]*page)
	if m != nil {
		for _, r := range m.Runs {
			for _, p := range r.pages {
				pages[p.name] = p
			}
		}
	}
	return pages
}

// readPages fills in the files of a root. It adds the pages that it reads to known, even if it fails.
func (b *Bucket) readPages(ctx context.Context, m *Manifest, known map[string]*page) error {
	var wanted []*page
	for name, p := range pagesOf(m) {
		if known[name] == nil {
			wanted = append(wanted, p)
		}
	}
	errs := inParallel(len(wanted), func(i int) error { return b.readPage(ctx, wanted[i]) })
	for _, p := range wanted {
		if p.files != nil {
			known[p.name] = p
		}
	}
	if err := joinDamage(errs); err != nil {
		return err
	}
	for _, r := range m.Runs {
		for i, p := range r.pages {
			r.pages[i] = known[p.name]
			r.Files = append(r.Files, r.pages[i].files...)
		}
		if err := r.checkOrder(); err != nil {
			return &DamageError{RootName, err.Error()}
		}
	}
	return nil
}

// readPage fills in a page's files, from its copy if need be.
func (b *Bucket) readPage(ctx context.Context, p *page) error {
	var errs []error
	for _, object := range p.objects() {
		files, err := b.readPageFrom(ctx, p, object)
		if AsDamage(err) == nil {
			p.files = files
			return err
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

func (b *Bucket) readPageFrom(ctx context.Context, p *page, object string) ([]*File, error) {
	data, _, err := b.store.Get(ctx, object)
	if err != nil {
		return nil, readFailure(object, err)
	}
	files, err := decodePage(p.name, data)
	if err != nil {
		return nil, &DamageError{object, err.Error()}
	}
	return files, nil
}

// inParallel calls read for each number below n, and returns the errors by number. It begins no
// more calls once one has failed for another cause than damage.
func inParallel(n int, read func(i int) error) []error {
	errs := make([]error, n)
	var next atomic.Int64
	var readers sync.WaitGroup
	for range min(n, parallelReads) {
		readers.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				if errs[i] = read(i); errs[i] != nil && AsDamage(errs[i]) == nil {
					next.Store(int64(n))
				}
			}
		})
	}
	readers.Wait()
	return errs
}

// joinDamage returns the first error that is not damage, or else all the damage. It returns nil for none.
func joinDamage(errs []error) error {
	for _, err := range errs {
		if err != nil && AsDamage(err) == nil {
			return err
		}
	}
	return errors.Join(errs...)
}
