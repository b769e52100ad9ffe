package objstore

import (
	"context"
	"iter"
	"sync"
)

// Counts say how much a store has been used. A listing or a deletion counts once, however many objects it covers.
type Counts struct {
	Puts, Gets, Lists, Deletes int64 // Gets include ranged reads
	Failures                   int64 // other than ErrNotFound and ErrConflict, which are answers
	Uploaded, Downloaded       int64 // the bytes of the calls that succeeded
}

// A Counter is a Store that counts the calls which it passes on.
type Counter struct {
	Store
	mu     sync.Mutex
	counts Counts
}

// NewCounter returns a Counter of the calls to s.
func NewCounter(s Store) *Counter { return &Counter{Store: s} }

// Counts returns the counts so far.
func (c *Counter) Counts() Counts {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.counts
}

func (c *Counter) add(counter *int64, n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	*counter += int64(n)
}

// succeeded reports whether err is nil, and counts it if it is a failure.
func (c *Counter) succeeded(err error) bool {
	if err != nil && !isAny(err, ErrNotFound, ErrConflict, context.Canceled) {
		c.add(&c.counts.Failures, 1)
	}
	return err == nil
}

// Put implements Store.
func (c *Counter) Put(ctx context.Context, name string, data []byte, when Condition) (string, error) {
	c.add(&c.counts.Puts, 1)
	tag, err := c.Store.Put(ctx, name, data, when)
	if c.succeeded(err) {
		c.add(&c.counts.Uploaded, len(data))
	}
	return tag, err
}

// Get implements Store.
func (c *Counter) Get(ctx context.Context, name string) ([]byte, string, error) {
	c.add(&c.counts.Gets, 1)
	data, tag, err := c.Store.Get(ctx, name)
	if c.succeeded(err) {
		c.add(&c.counts.Downloaded, len(data))
	}
	return data, tag, err
}

// ReadAt implements Store.
func (c *Counter) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	c.add(&c.counts.Gets, 1)
	err := c.Store.ReadAt(ctx, name, p, offset)
	if c.succeeded(err) {
		c.add(&c.counts.Downloaded, len(p))
	}
	return err
}

// List implements Store.
func (c *Counter) List(ctx context.Context, prefix, after string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		c.add(&c.counts.Lists, 1)
		for o, err := range c.Store.List(ctx, prefix, after) {
			c.succeeded(err)
			if !yield(o, err) {
				return
			}
		}
	}
}

// Delete implements Store.
func (c *Counter) Delete(ctx context.Context, names ...string) error {
	c.add(&c.counts.Deletes, 1)
	err := c.Store.Delete(ctx, names...)
	c.succeeded(err)
	return err
}
