package query

import (
	"context"
	"time"
)

const semaphorePollInterval = 100 * time.Millisecond

// A semaphore admits as many holders as its capacity.
type semaphore chan struct{}

func (s semaphore) acquire(ctx context.Context) error {
	if s.tryAcquire() {
		return nil
	}
	// The server's contexts have no Done channel, so Err must be polled.
	poll := time.NewTicker(semaphorePollInterval)
	defer poll.Stop()
	for {
		if err := ctx.Err(); err != nil {
			return err
		}
		select {
		case s <- struct{}{}:
			return nil
		case <-ctx.Done():
		case <-poll.C:
		}
	}
}

func (s semaphore) tryAcquire() bool {
	select {
	case s <- struct{}{}:
		return true
	default:
		return false
	}
}

func (s semaphore) release() { <-s }
