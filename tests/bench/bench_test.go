package main

import "testing"

func TestScheduleAgreesWithReplay(t *testing.T) {
	const s = schedule(30)
	last := map[int]int{}
	for done := range 200 {
		for place := range int(s) {
			k := s.keyOf(place)
			want, written := last[k]
			if got, ok := s.lastWrite(k, done); ok != written || ok && got != want {
				t.Fatalf("after %d writes, key %d: got %d, %v; want %d, %v", done, k, got, ok, want, written)
			}
		}
		last[s.keyOf(done)] = done
	}
}

func TestRows(t *testing.T) {
	res := results{
		yore:          {{"x": 330}, {"x": 100}, {"x": 300}},
		redisVolatile: {{"x": 210}, {"x": 190}},
	}
	for want, r := range map[string]row{
		"| A | 300 (100–330) | Redis, no persistence | 200 (190–210) | 1.50 | ≥ 1.5 | met |": {
			label: "A", metric: "x", against: redisVolatile, target: atLeast(1.5),
		},
		"| C | 300 (100–330) | Redis, no persistence | 200 (190–210) |  | ≤ 2 | **missed** |": {
			label: "C", metric: "x", against: redisVolatile, noRatio: true, target: atMost(2),
		},
		"| B | 300 (100–330) |  |  |  | ≤ 299 | **missed** |": {label: "B", metric: "x", target: atMost(299)},
	} {
		if got := r.format(res, true); got != want {
			t.Errorf("\n got %s\nwant %s", got, want)
		}
	}
}
