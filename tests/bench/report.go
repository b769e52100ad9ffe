package main

import (
	"fmt"
	"slices"
	"strings"
)

const tableHeader = "| Measure | Yore | Against | Its figure | Ratio | Target | Result |\n" +
	"|---|--:|---|--:|--:|---|---|\n"

// A row is one line of the table. Its target applies to the ratio of Yore's
// median to the other server's, or with no ratio, to Yore's median.
type row struct {
	label, metric string
	against       *contender // may be nil
	noRatio       bool       // the other server's figure is only shown, since it may be 0
	target        *target    // may be nil
}

type target struct {
	bound        float64
	isUpperBound bool
}

func atLeast(bound float64) *target { return &target{bound: bound} }
func atMost(bound float64) *target  { return &target{bound: bound, isUpperBound: true} }

func (t *target) String() string {
	if t.isUpperBound {
		return fmt.Sprintf("≤ %g", t.bound)
	}
	return fmt.Sprintf("≥ %g", t.bound)
}

func (t *target) verdict(x float64) string {
	if t.isUpperBound && x <= t.bound || !t.isUpperBound && x >= t.bound {
		return "met"
	}
	return "**missed**"
}

// format gives no verdict unless judge is set: targets hold for full scale only.
func (r row) format(res results, judge bool) string {
	ours := summarise(res[yore], r.metric)
	judged := ours.median
	var name, metric, ratio, goal, verdict string
	if r.against != nil {
		theirs := summarise(res[r.against], r.metric)
		name, metric = r.against.name, theirs.String()
		if !r.noRatio {
			judged /= theirs.median
			ratio = fmt.Sprintf("%.2f", judged)
		}
	}
	if r.target != nil {
		goal, verdict = r.target.String(), "not judged"
		if judge {
			verdict = r.target.verdict(judged)
		}
	}
	return "| " + strings.Join([]string{r.label, ours.String(), name, metric, ratio, goal, verdict}, " | ") + " |"
}

type spread struct{ low, median, high float64 }

func summarise(rounds []measurements, name string) spread {
	var xs []float64
	for _, f := range rounds {
		x, ok := f[name]
		if !ok {
			panic("bench: a row asks for the metric " + name + ", which its case does not measure")
		}
		xs = append(xs, x)
	}
	slices.Sort(xs)
	n := len(xs)
	return spread{low: xs[0], median: (xs[(n-1)/2] + xs[n/2]) / 2, high: xs[n-1]}
}

func (s spread) String() string {
	if s.median < 10 {
		return fmt.Sprintf("%.2f (%.2f–%.2f)", s.median, s.low, s.high)
	}
	return fmt.Sprintf("%.0f (%.0f–%.0f)", s.median, s.low, s.high)
}
