package geo

import (
	"math"
	"slices"
)

// A Shape is a circle or a box around a point. Its lengths are in metres.
type Shape struct {
	Center        Point
	Box           bool
	Radius        float64 // of a circle
	Width, Height float64 // of a box
}

// Contains reports whether p is in the shape and, if so, how far from the centre.
// A box's width is measured at p's latitude.
func (s *Shape) Contains(p Point) (distance float64, ok bool) {
	if s.Box && (meridianDistance(p, s.Center) > s.Height/2 || Distance(p, Point{s.Center.Longitude, p.Latitude}) > s.Width/2) {
		return 0, false
	}
	distance = Distance(s.Center, p)
	return distance, s.Box || distance <= s.Radius
}

// A Range is the scores from Low up to, but not including, High.
type Range struct{ Low, High float64 }

// MaxRanges is the most ranges that cover a shape.
const MaxRanges = 9

// compass lists a cell and its neighbours in the order that Redis searches them,
// which is the order of an unsorted reply.
var compass = [MaxRanges]struct{ east, north int }{
	{0, 0}, {0, 1}, {0, -1}, {1, 0}, {-1, 0}, {1, 1}, {-1, 1}, {1, -1}, {-1, -1},
}

// AppendRanges appends the scores to search: those of the centre's cell, in a grid
// about as coarse as the shape, and of the neighbours that the shape may reach.
func (s *Shape) AppendRanges(ranges []Range) []Range {
	low, high := s.bounds()
	home := cellOf(s.Center, s.level())
	if home.level > 1 && home.neighboursFallShort(low, high) {
		home = cellOf(s.Center, home.level-1)
	}
	homeLow, homeHigh := home.corners()
	for _, way := range compass {
		needless := way.north < 0 && homeLow.Latitude < low.Latitude ||
			way.north > 0 && homeHigh.Latitude > high.Latitude ||
			way.east < 0 && homeLow.Longitude < low.Longitude ||
			way.east > 0 && homeHigh.Longitude > high.Longitude
		// In the coarsest grid, opposite neighbours are the same cell.
		r := home.moved(way.east, way.north).scores()
		if (!needless || home.level == 1) && !slices.Contains(ranges, r) {
			ranges = append(ranges, r)
		}
	}
	return ranges
}

// neighboursFallShort reports whether an area goes beyond the cells around c.
func (c cell) neighboursFallShort(low, high Point) bool {
	reachLow, _ := c.moved(-1, -1).corners()
	_, reachHigh := c.moved(1, 1).corners()
	return reachLow.Longitude > low.Longitude || reachLow.Latitude > low.Latitude ||
		reachHigh.Longitude < high.Longitude || reachHigh.Latitude < high.Latitude
}

// bounds returns the south-western and north-eastern corners of an area around the
// shape, which spans the most longitude on the side nearer the pole.
func (s *Shape) bounds() (low, high Point) {
	halfWidth, halfHeight := s.Radius, s.Radius
	if s.Box {
		halfWidth, halfHeight = s.Width/2, s.Height/2
	}
	up := degrees(halfHeight / earthRadius)
	across := degrees(halfWidth / earthRadius / math.Cos(radians(math.Abs(s.Center.Latitude)+up)))
	return Point{s.Center.Longitude - across, s.Center.Latitude - up}, Point{s.Center.Longitude + across, s.Center.Latitude + up}
}

// level chooses a grid whose cells are wider than the shape's reach from its centre.
func (s *Shape) level() int {
	const halfEquator = 20037726.37 // on the Mercator map
	reach := s.Radius
	if s.Box {
		reach = math.Hypot(s.Width/2, s.Height/2)
	}
	if reach == 0 {
		return finestLevel
	}
	level := -1
	for ; reach < halfEquator; reach *= 2 {
		level++
	}
	// Cells narrow towards the poles.
	for _, latitude := range [...]float64{66, 80} {
		if math.Abs(s.Center.Latitude) > latitude {
			level--
		}
	}
	return min(max(level, 1), finestLevel)
}
