package heap

import "testing"

const mb = 1 << 20

func TestMemoryIsReturnedOnlyWhenQuietAndWorthIt(t *testing.T) {
	w := releasePolicy{minHeld: 100 * mb}
	for i, step := range []struct {
		allocated, held int64
		due             bool
	}{
		{0, 105 * mb, false},        // too little has grown
		{500 * mb, 200 * mb, false}, // busy
		{500 * mb, 200 * mb, true},
		{500 * mb, 20 * mb, false},
		{500 * mb, 40 * mb, true}, // measured from the lowest point
	} {
		if got := w.idle(reading{allocated: step.allocated, held: step.held}); got != step.due {
			t.Errorf("reading %d: due is %t", i, got)
		}
	}
}

func TestMemoryIsReturnedAboveTheLimit(t *testing.T) {
	for i, step := range []struct {
		limit, last, held, pages int64
		due                      bool
	}{
		{0, 0, 5000, 0, false},
		{1000, 1000, 100, 1000, false},
		{1000, 1000, 900, 300, true}, // large strings have been evicted for small ones
		{1000, 2000, 2100, 0, false}, // a collection would not help
		{1000, 2000, 2100, 100, true},
	} {
		w := releasePolicy{minTotal: step.last * mb}
		if got := w.over(reading{held: step.held * mb, pages: step.pages * mb}, step.limit*mb); got != step.due {
			t.Errorf("case %d: due is %t", i, got)
		}
	}
}

func TestRuntimeLimitFollowsThePagesAndLeavesRoomForGarbage(t *testing.T) {
	for i, step := range []struct{ container, pages, live, want int64 }{
		{800, 0, 10, 700},
		{800, 500, 10, 200},
		{800, 690, 10, 5 + 10 + 16}, // the pages leave too little
		{800, 100, 800, 5 + 800 + 100},
	} {
		c := container{limit: step.container * mb}
		if got := c.runtimeLimit(reading{pages: step.pages * mb, live: step.live * mb, overhead: 5 * mb}); got != step.want*mb {
			t.Errorf("case %d: the limit is %d MB, want %d", i, got/mb, step.want)
		}
	}
}

func TestTheHeapGrowsByAsMuchAsItsGarbageCallsFor(t *testing.T) {
	for _, step := range []struct {
		live, allocated int64
		want            int
	}{{2, 0, 150}, {4, 40, 250}, {4, 1000, 400}, {12, 0, 50}, {20, 1000, 100}, {1000, 0, 99}} {
		if got := gcPercent(step.live*mb, usualGrowth, headroomFor(step.allocated*mb)); got != step.want {
			t.Errorf("%+v: it may grow by %d%%", step, got)
		}
	}
}
