package tests

import (
	"slices"
	"strconv"
)

// diffsAgreeWithAsOf checks, for some windows of whatever history the server has, that DIFF finds
// the keys that ASOF shows at only one end of the window.
func diffsAgreeWithAsOf(c conn) {
	c.t.Helper()
	times := []string{"0"}
	for _, event := range c.do("CHANGES 0 COUNT 200").Elems[1].Elems {
		times = append(times, event.Field("time").Text)
	}
	times = slices.Compact(append(times, c.do("NOW").Text, "2250-01-01T00:00:00Z"))
	for i := 0; i+1 < len(times); i += 3 {
		from, to := times[i], times[min(i+7, len(times)-1)]
		before, after := c.do("ASOF "+from+" KEYS *").Texts(), c.do("ASOF "+to+" KEYS *").Texts()
		want := []string{}
		for _, key := range slices.Concat(before, after) {
			if !slices.Contains(before, key) {
				want = append(want, "added "+strconv.Quote(key))
			} else if !slices.Contains(after, key) {
				want = append(want, "removed "+strconv.Quote(key))
			}
		}
		got := []string{}
		for _, entry := range c.do("DIFF " + from + " " + to + " COUNT 10000").Elems[1].Elems {
			if change := entry.Field("change").Text; change != "changed" {
				got = append(got, change+" "+strconv.Quote(entry.Field("key").Text))
			}
		}
		slices.Sort(got)
		if slices.Sort(want); !slices.Equal(got, want) {
			c.t.Fatalf("DIFF %s %s has %q; want %q", from, to, got, want)
		}
	}
}
