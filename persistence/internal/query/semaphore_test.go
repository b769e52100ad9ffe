package query

import (
	"context"
	"errors"
	"testing"
	"time"
)

// polled is a context with no channel, as the server's is.
type polled struct{ context.Context }

func (polled) Done() <-chan struct{} { return nil }

func TestWaitingForASemaphoreStopsWithAPolledContext(t *testing.T) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	full, waited := make(semaphore), make(chan error, 1)
	go func() { waited <- full.acquire(polled{ctx}) }()
	select {
	case err := <-waited:
		if !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	case <-time.After(5 * time.Second):
		t.Error("it is still waiting")
	}
}
