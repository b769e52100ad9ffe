package query

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/yoredb/yore/internal/types/history"
)

func TestRankIsExactInLittleMemory(t *testing.T) {
	req := &history.Activity{From: 100, To: 10_100, Buckets: 10, Count: 25}
	ranked := func(memory int) (rows []history.ActivityRow, passes int) {
		rows, err := rank(req, memory, func(into *rowTable) error {
			passes++
			rng := rand.New(rand.NewPCG(1, 0))
			for time := req.From + 1; time <= req.To; time++ {
				into.addAt(into.row(fmt.Append(nil, rng.IntN(1+rng.IntN(1000)))), time, 1, time%3 == 0)
				if !into.closed && into.size > memory {
					t.Fatalf("a rowTable holds %d bytes of %d", into.size, memory)
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
		return rows, passes
	}
	want, passes := ranked(rowTableMemory)
	if len(want) != req.Count || passes != 1 {
		t.Fatalf("%d rows in %d passes", len(want), passes)
	}
	for _, memory := range []int{150_000, 10_000} {
		if got, passes := ranked(memory); passes < 2 || !reflect.DeepEqual(got, want) {
			t.Errorf("in %d bytes and %d passes:\n got %v\nwant %v", memory, passes, got, want)
		}
	}
}
