// Package geo keeps places on the Earth as the scores of a sorted set, and finds
// those within a circle or a box, with the same results as Redis.
//
// The map is cut into a grid of 2²⁶ by 2²⁶ cells. A score interleaves the bits of a
// cell's column and row, so each cell of a coarser grid is one range of scores.
//
// Conversions to float64 keep the compiler from fusing a multiplication with an
// addition, which would change last digits from one machine to another.
package geo

import "math"

const (
	maxLongitude = 180
	maxLatitude  = 85.05112878 // where the Web Mercator map ends
	finestLevel  = 26
)

// A Point is a place, in degrees.
type Point struct{ Longitude, Latitude float64 }

// Valid reports whether p is on the map, as it must be to have a score.
func (p Point) Valid() bool {
	return math.Abs(p.Longitude) <= maxLongitude && math.Abs(p.Latitude) <= maxLatitude
}

// Score returns the score of p's cell.
func (p Point) Score() float64 { return float64(cellOf(p, finestLevel).number()) }

// At returns the middle of a score's cell. Any score gives some valid point.
func At(score float64) Point {
	var number uint64
	switch {
	case score >= 1<<64:
	case score >= 0:
		number = uint64(score)
	default:
		number = uint64(int64(max(score, math.MinInt64)))
	}
	low, high := cell{gather(number >> 1), gather(number), finestLevel}.corners()
	return Point{
		min((low.Longitude+high.Longitude)/2, maxLongitude),
		min((low.Latitude+high.Latitude)/2, maxLatitude),
	}
}

// AppendGeohash appends p's standard geohash, whose map reaches the poles. A score
// has bits for ten characters; as in Redis, an eleventh is always 0.
func (p Point) AppendGeohash(b []byte) []byte {
	const alphabet = "0123456789bcdefghjkmnpqrstuvwxyz"
	number := cell{column: slot(p.Longitude, maxLongitude, finestLevel), row: slot(p.Latitude, 90, finestLevel)}.number()
	for shift := 2*finestLevel - 5; shift >= 0; shift -= 5 {
		b = append(b, alphabet[number>>shift%32])
	}
	return append(b, '0')
}

// A cell is part of the grid that has 2^level columns and as many rows. Points on
// the map's eastern and northern edges fall in one more column or row.
type cell struct {
	column, row uint32
	level       int
}

func cellOf(p Point, level int) cell {
	return cell{slot(p.Longitude, maxLongitude, level), slot(p.Latitude, maxLatitude, level), level}
}

// slot returns which of 2^level equal parts, from -limit to limit, holds an angle.
func slot(degrees, limit float64, level int) uint32 {
	return uint32((degrees + limit) / (2 * limit) * float64(int(1)<<level))
}

// edge returns the angle at which a slot starts.
func edge(slot uint32, limit float64, level int) float64 {
	return float64(float64(slot)/float64(int(1)<<level)*(2*limit)) - limit
}

// corners returns the south-western and the north-eastern one.
func (c cell) corners() (low, high Point) {
	return Point{edge(c.column, maxLongitude, c.level), edge(c.row, maxLatitude, c.level)},
		Point{edge(c.column+1, maxLongitude, c.level), edge(c.row+1, maxLatitude, c.level)}
}

// moved returns a neighbour. The grid wraps round in both directions.
func (c cell) moved(east, north int) cell {
	last := uint32(1)<<c.level - 1
	if east != 0 {
		c.column = (c.column + uint32(east)) & last
	}
	if north != 0 {
		c.row = (c.row + uint32(north)) & last
	}
	return c
}

func (c cell) number() uint64 { return spread(c.column)<<1 | spread(c.row) }

func (c cell) scores() Range {
	shift := 2 * (finestLevel - c.level)
	return Range{float64(c.number() << shift), float64((c.number() + 1) << shift)}
}

// stripes[i] keeps alternate groups of 2^i bits.
var stripes = [...]uint64{
	0x5555555555555555, 0x3333333333333333, 0x0f0f0f0f0f0f0f0f,
	0x00ff00ff00ff00ff, 0x0000ffff0000ffff, 0x00000000ffffffff,
}

// spread moves bit i to bit 2i.
func spread(n uint32) uint64 {
	x := uint64(n)
	for i := 4; i >= 0; i-- {
		x = (x | x<<(1<<i)) & stripes[i]
	}
	return x
}

// gather moves bit 2i to bit i, and drops the odd bits.
func gather(x uint64) uint32 {
	x &= stripes[0]
	for i := range 5 {
		x = (x | x>>(1<<i)) & stripes[i+1]
	}
	return uint32(x)
}
