package sched

import (
	"math"
	"testing"
	"time"
)

func TestThrottledWorkTakesWhatClientsLeave(t *testing.T) {
	for _, test := range []struct{ cores, others, want float64 }{
		{cores: 1, others: 0, want: 0.5},
		{cores: 1, others: 0.3, want: 0.2},
		{cores: 1, others: 0.9, want: 0.0125},
		{cores: 2, others: 1, want: 0.025},
		{cores: 16, others: 3, want: 1},
		{cores: 16, others: 15, want: 0.2},
	} {
		const worked = 20 * time.Millisecond
		var m loadMeter
		processor := func() time.Duration { return worked + time.Duration(test.others*float64(time.Second)) }
		if got := m.share(time.Millisecond, 0, processor, test.cores); got != busyShare*test.cores {
			t.Errorf("%+v: before the load is known, got %v", test, got)
		}
		if got := m.share(time.Second, worked, processor, test.cores); math.Abs(got-test.want) > 1e-6 {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func TestPauseEndsTheWorkOnceStopped(t *testing.T) {
	stop := make(chan struct{})
	throttle := NewThrottle(stop)
	if !throttle.Pause() {
		t.Error("the work ended early")
	}
	close(stop)
	if throttle.owed = time.Hour; throttle.Pause() {
		t.Error("the work goes on")
	}
}
