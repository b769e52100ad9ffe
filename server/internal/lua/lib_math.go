package lua

import (
	"math"

	glua "github.com/yuin/gopher-lua"
)

const radiansPerDegree = math.Pi / 180

var mathLibrary = library{
	"abs": ofOne(math.Abs), "ceil": ofOne(math.Ceil), "floor": ofOne(math.Floor), "sqrt": ofOne(math.Sqrt),
	"sin": ofOne(math.Sin), "cos": ofOne(math.Cos), "tan": ofOne(math.Tan),
	"asin": ofOne(math.Asin), "acos": ofOne(math.Acos), "atan": ofOne(math.Atan), "atan2": ofTwo(math.Atan2),
	"sinh": ofOne(math.Sinh), "cosh": ofOne(math.Cosh), "tanh": ofOne(math.Tanh),
	"exp": ofOne(math.Exp), "log": ofOne(math.Log), "log10": ofOne(log10), "pow": ofTwo(power),
	"fmod": ofTwo(math.Mod), "mod": ofTwo(math.Mod),
	"deg":   ofOne(func(x float64) float64 { return x / radiansPerDegree }),
	"rad":   ofOne(func(x float64) float64 { return x * radiansPerDegree }),
	"ldexp": func(L *glua.LState) int { return pushNumber(L, math.Ldexp(checkNumber(L, 1), checkInt(L, 2))) },
	"max":   extreme(func(x, best float64) bool { return x > best }),
	"min":   extreme(func(x, best float64) bool { return x < best }),
	"frexp": mathFrexp, "modf": mathModf, "random": mathRandom, "randomseed": mathRandomseed,
}

func ofOne(f func(float64) float64) glua.LGFunction {
	return func(L *glua.LState) int { return pushNumber(L, f(checkNumber(L, 1))) }
}

func ofTwo(f func(x, y float64) float64) glua.LGFunction {
	return func(L *glua.LState) int { return pushNumber(L, f(checkNumber(L, 1), checkNumber(L, 2))) }
}

func extreme(beats func(x, best float64) bool) glua.LGFunction {
	return func(L *glua.LState) int {
		best := checkNumber(L, 1)
		for i := 2; i <= L.GetTop(); i++ {
			if x := checkNumber(L, i); beats(x, best) {
				best = x
			}
		}
		return pushNumber(L, best)
	}
}

// log10 is exact for powers of ten, which scripts rely on to count digits.
func log10(x float64) float64 {
	rough := math.Log10(x)
	if whole := math.Round(rough); isFinite(whole) && math.Pow10(int(whole)) == x {
		return whole
	}
	return rough
}

func mathFrexp(L *glua.LState) int {
	fraction, exponent := math.Frexp(checkNumber(L, 1))
	return pushNumber(L, fraction) + pushInt(L, exponent)
}

func mathModf(L *glua.LState) int {
	whole, fraction := math.Modf(checkNumber(L, 1))
	if math.IsInf(whole, 0) {
		fraction = math.Copysign(0, whole)
	}
	return pushNumber(L, whole) + pushNumber(L, fraction)
}

const unseededState = 0x1234abcd330e

// generator48 is POSIX's lrand48, which Redis uses. Its sequence goes on from
// run to run, but a seed lasts only for the run that set it.
type generator48 struct {
	state, saved uint64
	seeded       bool
}

func (g *generator48) seed(n int) {
	if !g.seeded {
		g.saved, g.seeded = g.state, true
	}
	g.state = uint64(uint32(n))<<16 | 0x330e
}

func (g *generator48) unseed() {
	if g.seeded {
		g.state, g.seeded = g.saved, false
	}
}

func (g *generator48) fraction() float64 {
	g.state = (g.state*0x5deece66d + 11) & (1<<48 - 1)
	return float64(g.state>>17%math.MaxInt32) / math.MaxInt32
}

func mathRandom(L *glua.LState) int {
	r, low, top := vmOf(L).random.fraction(), 1, L.GetTop()
	switch top {
	case 0:
		return pushNumber(L, r)
	case 1:
	case 2:
		low = checkInt(L, 1)
	default:
		fail(L, "wrong number of arguments")
	}
	high := checkInt(L, top)
	checkArgument(L, low <= high, top, "interval is empty")
	return pushNumber(L, math.Floor(r*float64(high-low+1))+float64(low))
}

func mathRandomseed(L *glua.LState) int {
	vmOf(L).random.seed(checkInt(L, 1))
	return 0
}
