package geo

import "math"

// earthRadius is in metres. The Earth is taken to be a sphere.
const earthRadius = 6372797.560856

const radiansPerDegree = float64(math.Pi) / 180

func radians(degrees float64) float64 { return float64(degrees * radiansPerDegree) }
func degrees(radians float64) float64 { return radians / radiansPerDegree }

// Distance returns the metres between two points, to within a few units in the last
// place of what Redis computes.
func Distance(a, b Point) float64 { return haversine(a, b, math.Sin, math.Cos, math.Asin) }

// PreciseDistance is a slower Distance for when every digit is shown. It rounds each
// sine correctly, as the C library under Redis nearly always does.
func PreciseDistance(a, b Point) float64 { return haversine(a, b, preciseSin, preciseCos, preciseAsin) }

func haversine(a, b Point, sin, cos, asin func(float64) float64) float64 {
	across := sin((radians(b.Longitude) - radians(a.Longitude)) / 2)
	if across == 0 {
		return meridianDistance(a, b)
	}
	from, to := radians(a.Latitude), radians(b.Latitude)
	up := sin((to - from) / 2)
	h := float64(up*up) + float64(cos(from)*cos(to)*across*across)
	return 2 * earthRadius * asin(math.Sqrt(min(h, 1)))
}

// meridianDistance returns how far apart two points are from south to north.
func meridianDistance(a, b Point) float64 {
	return earthRadius * math.Abs(radians(b.Latitude)-radians(a.Latitude))
}

// A wide number is the unrounded sum of two floats, which gives about 106 bits.
type wide struct{ high, low float64 }

func (x wide) plus(y wide) wide {
	sum := x.high + y.high
	share := sum - x.high
	return widen(sum, (x.high-(sum-share))+(y.high-share)+x.low+y.low)
}

func (x wide) times(y wide) wide {
	product := float64(x.high * y.high)
	return widen(product, math.FMA(x.high, y.high, -product)+float64(x.high*y.low)+float64(x.low*y.high))
}

func (x wide) over(y float64) wide {
	quotient := x.high / y
	return widen(quotient, (math.FMA(-quotient, y, x.high)+x.low)/y)
}

func widen(large, small float64) wide {
	sum := large + small
	return wide{sum, small - (sum - large)}
}

// taylor sums the series of cos x, which starts with power 0, or of sin x, which
// starts with power 1. x is between -π and π.
func taylor(x float64, power int) wide {
	term := wide{high: 1}
	if power == 1 {
		term.high = x
	}
	sum, step := term, wide{high: x}.times(wide{high: -x})
	for ; math.Abs(term.high) > 0x1p-80*math.Abs(sum.high); power += 2 {
		term = term.times(step).over(float64((power + 1) * (power + 2)))
		sum = sum.plus(term)
	}
	return sum
}

func preciseSin(x float64) float64 { return taylor(x, 1).high }
func preciseCos(x float64) float64 { return taylor(x, 0).high }

// preciseAsin improves the library's answer with a step of Newton's method.
func preciseAsin(x float64) float64 {
	angle := math.Asin(x)
	if x == 1 {
		return angle
	}
	return angle - taylor(angle, 1).plus(wide{high: -x}).high/math.Cos(angle)
}
