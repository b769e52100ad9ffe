package httpapi

import (
	"fmt"
	"testing"
	"time"
)

func TestEveryPageOfADiffIsOfOneWindow(t *testing.T) {
	const n = 25
	r := newRig(t).start()
	r.fake.Clock.Advance(time.Minute)
	for i := range n {
		r.run(fmt.Sprintf("SET old:%d v", i))
	}
	seen, pages := make(map[string]int), 0
	for cursor := ""; pages == 0 || cursor != ""; pages++ {
		page := decode[struct {
			Entries []struct{ Key string }
			Cursor  string
		}](r.expect(200, "GET /v1/diff?from=-1s&limit=10&cursor="+cursor))
		for _, e := range page.Entries {
			seen[e.Key]++
		}
		cursor = page.Cursor
		r.fake.Clock.Advance(time.Minute)
		r.run(fmt.Sprintf("SET new:%d v", pages))
	}
	for i := range n {
		if key := fmt.Sprint("old:", i); seen[key] != 1 {
			t.Errorf("%s was listed %d times", key, seen[key])
		}
	}
	if len(seen) != n || pages < 3 {
		t.Errorf("got %d keys in %d pages, want %d in at least 3", len(seen), pages, n)
	}
}
