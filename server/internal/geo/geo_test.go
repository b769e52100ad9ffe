package geo

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestScoresKeepPlaces(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		p := Point{(2*r.Float64() - 1) * maxLongitude, (2*r.Float64() - 1) * maxLatitude}
		if stored := At(p.Score()); Distance(p, stored) > 0.4 || stored.Score() != p.Score() {
			t.Fatalf("%v is stored as %v", p, stored)
		}
	}
	for _, score := range []float64{math.Inf(-1), -1, 0, 0.5, 1 << 60, 1 << 63, 1e300, math.Inf(1)} {
		if p := At(score); !p.Valid() {
			t.Errorf("the score %v gives %v", score, p)
		}
	}
}

func TestRangesCoverShapesOnce(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	inside := 0
	for range 3000 {
		size := math.Pow(10, 1+4.5*r.Float64())
		s := Shape{
			Center: Point{(2*r.Float64() - 1) * maxLongitude, (2*r.Float64() - 1) * 70},
			Box:    r.IntN(2) == 0, Radius: size, Width: 2 * size * r.Float64(), Height: 2 * size,
		}
		ranges := s.AppendRanges(nil)
		for range 20 {
			near := func(angle float64) float64 { return angle + r.NormFloat64()*degrees(size/earthRadius) }
			score := Point{math.Remainder(near(s.Center.Longitude), 360), near(s.Center.Latitude)}.Score()
			if _, ok := s.Contains(At(score)); !ok {
				continue
			}
			inside++
			covered := 0
			for _, scores := range ranges {
				if scores.Low <= score && score < scores.High {
					covered++
				}
			}
			if covered != 1 {
				t.Fatalf("%v is in %+v, and in %d of its ranges", At(score), s, covered)
			}
		}
	}
	if inside < 1000 {
		t.Errorf("only %d points were inside", inside)
	}
}

func TestPreciseDistanceAgrees(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 3))
	for range 5000 {
		a, b := At(float64(r.Int64N(1<<52))), At(float64(r.Int64N(1<<52)))
		if quick, precise := Distance(a, b), PreciseDistance(a, b); !(math.Abs(quick-precise) <= 1e-12*quick) {
			t.Fatalf("from %v to %v is %v, or precisely %v", a, b, quick, precise)
		}
	}
	if got := PreciseDistance(Point{-90, 0}, Point{90, 0}); math.Abs(got-math.Pi*earthRadius) > 1e-6 {
		t.Errorf("half the equator is %v", got)
	}
}
