package objstore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"time"
)

// A Policy says how a failed request is tried again. The zero Policy goes on for about two minutes.
type Policy struct {
	// Attempts is the most that are made in a row without progress. 0 means 20.
	Attempts int
	// FirstDelay doubles with each failure, up to MaxDelay. 0 means 100 ms and 10 s.
	FirstDelay, MaxDelay time.Duration
	// OnRetry, if set, is told of each failure that another attempt will follow.
	OnRetry func(err error, delay time.Duration)
}

// Delay returns how long to wait after so many failures in a row, from 1.
// It takes off up to half at random, so that servers which failed together do not return together.
func (p Policy) Delay(failures int) time.Duration {
	delay, limit := cmp.Or(p.FirstDelay, 100*time.Millisecond), cmp.Or(p.MaxDelay, 10*time.Second)
	for ; failures > 1 && delay < limit; failures-- {
		delay *= 2
	}
	delay = min(delay, limit)
	return delay - rand.N(delay/2+1)
}

// wait returns nil when it is time for another attempt, or else the error to give up with.
func (p Policy) wait(ctx context.Context, err error, failures int) error {
	if !Retryable(err) || ctx.Err() != nil || failures >= cmp.Or(p.Attempts, 20) {
		return err
	}
	delay := p.Delay(failures)
	if p.OnRetry != nil {
		p.OnRetry(err, delay)
	}
	select {
	case <-time.After(delay):
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%w, after %w", ctx.Err(), err)
	}
}

// Do calls attempt until it succeeds, its error is not Retryable, the attempts are used up or ctx ends.
func (p Policy) Do(ctx context.Context, attempt func() error) error {
	for failures := 1; ; failures++ {
		err := attempt()
		if err == nil {
			return nil
		}
		if err := p.wait(ctx, err, failures); err != nil {
			return err
		}
	}
}

// Retrying returns a Store that repeats the requests of s that fail with a Retryable error.
//
// A conditional Put whose reply was lost conflicts with itself when it is repeated. It is
// then read back, and succeeds if the object has its bytes. So ErrConflict can still follow
// a Put that happened, but only if another writer has replaced the object since.
func Retrying(s Store, p Policy) Store { return &retrying{s, p} }

type retrying struct {
	Store
	policy Policy
}

func (r *retrying) Put(ctx context.Context, name string, data []byte, when Condition) (tag string, err error) {
	attempts := 0
	err = r.policy.Do(ctx, func() (err error) {
		attempts++
		tag, err = r.Store.Put(ctx, name, data, when)
		return err
	})
	if attempts == 1 || !errors.Is(err, ErrConflict) {
		return tag, err
	}
	stored, tag, readErr := r.Get(ctx, name)
	switch {
	case readErr == nil && bytes.Equal(stored, data):
		return tag, nil
	case readErr == nil || errors.Is(readErr, ErrNotFound):
		return "", err
	}
	return "", readErr
}

func (r *retrying) Get(ctx context.Context, name string) (data []byte, tag string, err error) {
	err = r.policy.Do(ctx, func() (err error) {
		data, tag, err = r.Store.Get(ctx, name)
		return err
	})
	return data, tag, err
}

func (r *retrying) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	return r.policy.Do(ctx, func() error { return r.Store.ReadAt(ctx, name, p, offset) })
}

func (r *retrying) Delete(ctx context.Context, names ...string) error {
	return r.policy.Do(ctx, func() error { return r.Store.Delete(ctx, names...) })
}

// List goes on after the last object that it has yielded.
func (r *retrying) List(ctx context.Context, prefix, after string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		last := after
		for failures := 1; ; failures++ {
			var failure error
			for o, err := range r.Store.List(ctx, prefix, last) {
				if failure = err; err != nil {
					break
				}
				if !yield(o, nil) {
					return
				}
				last, failures = o.Name, 1
			}
			if failure == nil {
				return
			}
			if err := r.policy.wait(ctx, failure, failures); err != nil {
				yield(Object{}, err)
				return
			}
		}
	}
}
