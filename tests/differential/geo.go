package differential

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func init() {
	register("geo", []generator{
		{name: "GEOADD", weight: 30, args: geoaddArgs},
		{name: "GEOPOS", weight: 6, args: geoKeyAndMembers},
		{name: "GEOHASH", weight: 6, args: geoKeyAndMembers},
		{name: "GEODIST", weight: 10, args: func(d *random) []string {
			return list(geoAnyKey(d), geoMember(d), geoMember(d), geoUnit(d))[:3+d.IntN(2)]
		}},
		{name: "GEORADIUS", weight: 12, args: geoRadiusArgs(geoPoint), loose: storedDistancesRounded},
		{name: "GEORADIUS_RO", weight: 5, args: geoRadiusArgs(geoPoint)},
		{name: "GEORADIUSBYMEMBER", weight: 12, args: geoRadiusArgs(geoOneMember), loose: storedDistancesRounded},
		{name: "GEORADIUSBYMEMBER_RO", weight: 5, args: geoRadiusArgs(geoOneMember)},
		{name: "GEOSEARCH", weight: 25, args: func(d *random) []string { return geoSearchArgs(d, geoDetails...) }},
		{name: "GEOSEARCHSTORE", weight: 12, loose: storedDistancesRounded, args: func(d *random) []string {
			return append(list(geoDestination(d)), geoSearchArgs(d, list("STOREDIST"), list("STOREDIST"), list("WITHHASH"))...)
		}},
	})
}

// storedDistancesRounded compares what STOREDIST stored to single precision, and
// then deletes it: the last digits of a sine depend on the C library under Redis.
var storedDistancesRounded = &comparison{name: "stored-distances-rounded", ask: func(p peer, args []string) wiretest.Reply {
	reply := p.do(args...)
	if reply.IsError() || !slices.ContainsFunc(args, func(arg string) bool { return strings.EqualFold(arg, "STOREDIST") }) {
		return reply
	}
	key := args[1]
	for i := 1; i+1 < len(args) && !strings.EqualFold(args[0], "GEOSEARCHSTORE"); i++ {
		if strings.HasPrefix(strings.ToUpper(args[i]), "STORE") {
			key = args[i+1]
		}
	}
	for _, member := range sorted(p.must("ZRANGE", key, "0", "-1"), 1).Elems {
		score, _ := strconv.ParseFloat(p.must("ZSCORE", key, member.Text).Text, 64)
		member.Text += " " + strconv.FormatFloat(score, 'g', -1, 32)
		reply.Elems = append(reply.Elems, member)
	}
	p.must("DEL", key)
	return reply
}}

// geoKey is apart from other families' keys, whose small scores all lie in one
// spot: with COUNT, Redis leaves the order of equal distances open.
func geoKey(d *random) string {
	key := d.pick("geo:1", "geo:2", "geo:3")
	d.keys = append(d.keys, key)
	return key
}

func geoAnyKey(d *random) string {
	if d.chance(20) {
		return d.key()
	}
	return geoKey(d)
}

func geoDestination(d *random) string {
	if d.chance(20) {
		return geoKey(d)
	}
	return d.key()
}

func geoMember(d *random) string      { return "m" + d.between(0, 8) }
func geoOneMember(d *random) []string { return list(geoMember(d)) }
func geoKeyAndMembers(d *random) []string {
	return append(list(geoAnyKey(d)), d.repeat(0, 3, geoOneMember)...)
}
func geoUnit(d *random) string { return d.word("M", "KM", "KM", "FT", "MI") }

// geoPoint lies near one of a few places, among them the map's seams and edges.
func geoPoint(d *random) []string {
	centers := [][2]float64{{13.4, 38.1}, {0, 0}, {180, -70}, {-45, 84}}
	center, spread := centers[d.IntN(len(centers))], math.Pow(10, float64(d.IntN(5)-2))
	longitude := math.Remainder(center[0]+d.NormFloat64()*spread, 360)
	latitude := math.Mod(center[1]+d.NormFloat64()*spread, 85.05)
	if d.IntN(200) == 0 {
		longitude = 180 * float64(1-2*d.IntN(2))
	} else if d.IntN(200) == 0 {
		latitude = 85.05112878 * float64(1-2*d.IntN(2))
	}
	return list(strconv.FormatFloat(longitude, 'f', -1, 64), strconv.FormatFloat(latitude, 'f', -1, 64))
}

func geoLength(d *random) string {
	if d.chance(5) {
		return d.pick("0", "-1", "inf", "1e-9", "nan")
	}
	return strconv.FormatFloat(math.Pow(10, d.Float64()*5), 'f', 3, 64)
}

// geoaddArgs now and then adds enough to unpack the set.
func geoaddArgs(d *random) []string {
	args := append(list(geoAnyKey(d)), d.options(2, list("NX"), list("XX"), list("CH"))...)
	switch d.IntN(20) {
	case 0:
		return append(args, d.repeat(100, 200, func(d *random) []string { return append(geoPoint(d), "m"+d.between(0, 300)) })...)
	case 1:
		return append(args, d.pick("181", "-inf", "x", "-180.0000001"), d.float(), geoMember(d))
	}
	return append(args, d.repeat(1, 4, func(d *random) []string { return append(geoPoint(d), geoMember(d)) })...)
}

var geoDetails = [][]string{{"WITHDIST"}, {"WITHHASH"}, {"WITHCOORD"}}

func geoOptions(d *random, more ...[]string) []string {
	count := list("COUNT", d.between(0, 9))
	return d.options(4, append([][]string{{"ASC"}, {"DESC"}, count, append(count, "ANY")}, more...)...)
}

func geoRadiusArgs(center func(*random) []string) func(*random) []string {
	return func(d *random) []string {
		more := geoDetails
		if d.chance(30) {
			more = [][]string{{"STORE", geoDestination(d)}, {"STOREDIST", geoDestination(d)}, {d.pick("WITHDIST", "ANY", "ASC")}}
		}
		return slices.Concat(list(geoKey(d)), center(d), list(geoLength(d), geoUnit(d)), geoOptions(d, more...))
	}
}

func geoSearchArgs(d *random, more ...[]string) []string {
	from := [][]string{{"FROMMEMBER", geoMember(d)}, append(list("FROMLONLAT"), geoPoint(d)...)}
	by := [][]string{{"BYRADIUS", geoLength(d), geoUnit(d)}, {"BYBOX", geoLength(d), geoLength(d), geoUnit(d)}}
	area := slices.Concat(by[d.IntN(2)], from[d.IntN(2)])
	if d.chance(10) {
		area = d.options(3, slices.Concat(from, by)...)
	}
	return slices.Concat(list(geoKey(d)), area, geoOptions(d, more...))
}
