package diff

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func listDiff(a, b [][]byte) []Element {
	c := collector{limit: len(a) + len(b)}
	compareLists(&c, a, b)
	return c.elements
}

func TestListDifferencesReadWell(t *testing.T) {
	for _, c := range []struct{ before, after, want string }{
		{"a b c", "x a b c", "0:>x"},
		{"a b c", "b c d", "0:a> 2:>d"},
		{"a b c", "a x c", "1:b>x"},
		{"a b c", "a b x c", "2:>x"},
		{"a b a b", "b a b a", "0:a> 3:>a"},
		{"a b", "", "0:a> 1:b>"},
		{"a b", "x y z", "0:a>x 1:b>y 2:>z"},
	} {
		var got []string
		for _, e := range listDiff(bytes.Fields([]byte(c.before)), bytes.Fields([]byte(c.after))) {
			got = append(got, fmt.Sprintf("%s:%s>%s", e.Name, e.Before, e.After))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("from %q to %q gives %q; want %q", c.before, c.after, got, c.want)
		}
	}
}

func TestBusyQueueShowsOnlyItsPopsAndPushes(t *testing.T) {
	var jobs [][]byte
	for i := range 23_000 {
		jobs = append(jobs, fmt.Append(nil, "job", i))
	}
	if got := listDiff(jobs[:20_000], jobs[3000:]); len(got) != 6000 {
		t.Fatalf("%d elements differ; want 3000 pops and 3000 pushes", len(got))
	}
}

func TestListDifferenceTurnsOneListIntoTheOther(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for round := range 400 {
		length, variety := 12, 2+rng.IntN(6)
		if round%100 == 0 {
			length, variety = 4000, []int{3, 5000}[round/100%2]
		}
		var lists [2][][]byte
		for i := range lists {
			for range length/2 + rng.IntN(length) - 6 {
				lists[i] = append(lists[i], fmt.Append(nil, rng.IntN(variety)))
			}
		}
		got, elements := slices.Clone(lists[0]), listDiff(lists[0], lists[1])
		for _, e := range slices.Backward(elements) {
			if i, _ := strconv.Atoi(string(e.Name)); e.Before != nil && bytes.Equal(got[i], e.Before) {
				got = slices.Delete(got, i, i+1)
			}
		}
		for _, e := range elements {
			if i, _ := strconv.Atoi(string(e.Name)); e.After != nil {
				got = slices.Insert(got, i, e.After)
			}
		}
		if !slices.EqualFunc(got, lists[1], bytes.Equal) {
			t.Fatalf("round %d gives %.9q; want %.9q", round, got, lists[1])
		}
	}
}
