package objstore_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
)

var errDown = errors.New("down")

// failFirst makes the next request fail with err.
func failFirst(m *objstore.Mem, err error) {
	m.SetHook(func(context.Context, objstore.Request, string) error {
		m.SetHook(nil)
		return err
	})
}

func TestRetryingTellsALostReplyFromAConflict(t *testing.T) {
	m := objstore.NewMem()
	s := objstore.Retrying(m, quick)
	failFirst(m, objstore.ErrReplyLost)
	tag := put(t, s, "o", "mine", objstore.IfAbsent)
	failFirst(m, objstore.ErrReplyLost)
	tag = put(t, s, "o", "mine again", objstore.IfTag(tag))
	wantObject(t, m, "o", "mine again", tag)

	failFirst(m, objstore.ErrReplyLost)
	_, err := s.Put(t.Context(), "o", []byte("another's"), objstore.IfAbsent)
	want(t, err, objstore.ErrConflict)
	_, err = s.Put(t.Context(), "o", []byte("mine again"), objstore.IfAbsent) // no reply was lost
	want(t, err, objstore.ErrConflict)
}

func TestRetryingGivesUp(t *testing.T) {
	for failure, attempts := range map[error]int{errDown: quick.Attempts, objstore.ErrRefused: 1} {
		m := objstore.NewMem()
		m.SetHook(func(context.Context, objstore.Request, string) error { return failure })
		for kind, err := range tryEach(t.Context(), objstore.Retrying(m, quick)) {
			if !errors.Is(err, failure) || m.Requests(kind) != attempts {
				t.Errorf("%s gave %v after %d attempts, want %v after %d", kind, err, m.Requests(kind), failure, attempts)
			}
		}
	}
}

func TestCancellingEndsTheWait(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	p := objstore.Policy{FirstDelay: time.Hour, MaxDelay: time.Hour, OnRetry: func(error, time.Duration) { cancel() }}
	err := p.Do(ctx, func() error { return errDown })
	want(t, err, context.Canceled)
	want(t, err, errDown)
}

func TestDelayDoublesUpToItsLimit(t *testing.T) {
	for failures, most := range map[int]time.Duration{1: 100 * time.Millisecond, 3: 400 * time.Millisecond, 1 << 30: 10 * time.Second} {
		if d := (objstore.Policy{}).Delay(failures); d > most || d < most/2 {
			t.Errorf("the delay after %d failures is %v, want up to %v", failures, d, most)
		}
	}
}

func TestCounterTellsFailuresFromAnswers(t *testing.T) {
	m := objstore.NewMem()
	c := objstore.NewCounter(m)
	tryEach(t.Context(), c)
	failFirst(m, errDown) // so the reads find no object
	tryEach(t.Context(), c)
	if got := c.Counts(); got != (objstore.Counts{Puts: 2, Gets: 4, Lists: 2, Deletes: 2, Failures: 1, Uploaded: 100, Downloaded: 104}) {
		t.Fatalf("counted %+v", got)
	}
}
