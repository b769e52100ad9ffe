package retention

import (
	"math"
	"testing"
	"time"
)

func TestTheExpectedWindowLiesBetweenThePromiseAndTheBudget(t *testing.T) {
	for _, budget := range []int64{4 << 10, 32 << 20, 4 << 30, 2 << 40} {
		for _, data := range []int64{100, 80 << 20, 200 << 30} {
			for _, rate := range []float64{1e-9, 1e4, 1e8} {
				for _, retention := range []time.Duration{0, time.Minute, 7 * 24 * time.Hour} {
					l := limits{retention: retention, budget: budget, room: unlimited, trimLimit: math.MaxInt64}
					w := workload{rate: rate, logShare: 0.2, snapshot: size{data, data / 5, data / 5}, maxAge: time.Hour}
					lasts := float64(budget) / (rate * w.logShare)
					low, high := 0.95*lasts/2, max(1.05*lasts, 1)
					switch {
					case retention > 0:
						low, high = min(low, retention.Seconds()), min(high, retention.Seconds())
					case lasts > forever.Seconds():
						low, high = 0, 0
					}
					if got := w.window(l).Seconds(); got < low || got > high {
						t.Errorf("%+v under %+v: %g seconds, not %g to %g", w, l, got, low, high)
					}
				}
			}
		}
	}
}

func TestScalingALongSimulationKeepsItsResult(t *testing.T) {
	l := limits{budget: 100 << 30, room: unlimited, trimLimit: math.MaxInt64}
	w := workload{rate: 1 << 20, logShare: 1, snapshot: size{256 << 20, 256 << 20, 256 << 20}, maxAge: time.Hour}
	whole, _ := w.simulate(l, 1024*time.Second, 100*1024*time.Second)
	if got := w.window(l); got < whole*9/10 || got > whole*11/10 {
		t.Errorf("scaled, the window is %v; simulated whole, it is %v", got, whole)
	}
}
