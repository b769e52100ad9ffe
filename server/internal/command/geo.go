package command

import (
	"bytes"
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/server/internal/geo"
)

const (
	geoUnitSyntax   = "<M | KM | FT | MI>"
	geoPointSyntax  = "longitude:double latitude:double"
	geoRadiusSyntax = "radius:double " + geoUnitSyntax
	geoPageSyntax   = " [ASC | DESC] [COUNT count [ANY]]"
	geoWithSyntax   = geoPageSyntax + " [WITHCOORD] [WITHDIST] [WITHHASH]"
	geoStoreSyntax  = " [STORE destination:key | STOREDIST destination:key]"
	geoAreaSyntax   = "<FROMMEMBER member | FROMLONLAT " + geoPointSyntax + "> " +
		"<BYRADIUS " + geoRadiusSyntax + " | BYBOX width:double height:double " + geoUnitSyntax + ">"
)

var geoFamily = family{title: "Geo", group: "geo", acl: aclGeo, commands: []command{
	{
		name: "geoadd", arity: -5, flags: write | denyOOM, keys: oneKey(keyRW | keyUpdate), run: geoadd, since: "3.2.0",
		event:   zsetEvent("zadd"),
		syntax:  "key [NX | XX] [CH] " + geoPointSyntax + " member [" + geoPointSyntax + " member ...]",
		summary: "Add places to a sorted set, or move them.",
	},
	{
		name: "geopos", arity: -2, flags: readOnly, keys: oneKey(reads), run: geopos, since: "3.2.0",
		syntax: "key [member [member ...]]", summary: "Read the longitude and latitude of places.",
	},
	{
		name: "geohash", arity: -2, flags: readOnly, keys: oneKey(reads), run: geohash, since: "3.2.0",
		syntax: "key [member [member ...]]", summary: "Read places as standard geohashes.",
	},
	{
		name: "geodist", arity: -4, flags: readOnly, keys: oneKey(reads), run: geodist, since: "3.2.0",
		syntax: "key member1 member2 [M | KM | FT | MI]", summary: "Measure between two places, in metres unless told.",
	},
	{
		name: "geosearch", arity: -7, flags: readOnly, keys: oneKey(reads), run: geoSearch(geoByOptions), since: "6.2.0",
		syntax: "key " + geoAreaSyntax + geoWithSyntax, summary: "Find the places in a circle or a box.",
	},
	{
		name: "geosearchstore", arity: -8, flags: write | denyOOM, keys: twoKeys(overwrites, reads), run: geosearchstore, since: "6.2.0",
		event:   zsetEvent("geosearchstore").withMisses(),
		syntax:  "destination:key source:key " + geoAreaSyntax + geoPageSyntax + " [STOREDIST]",
		summary: "Store the places in a circle or a box, or their distances from its centre.",
	},
	{
		name: "georadius", arity: -6, flags: write | denyOOM, run: geoSearch(geoAroundPoint), since: "3.2.0",
		event: zsetEvent("georadiusstore").withMisses(),
		keys:  geoRadiusKeys(6), locate: locateGeoRadiusKeys,
		syntax:  "key " + geoPointSyntax + " " + geoRadiusSyntax + geoWithSyntax + geoStoreSyntax,
		summary: "Find or store the places near a point. GEOSEARCH and GEOSEARCHSTORE do more.",
	},
	{
		name: "georadius_ro", arity: -6, flags: readOnly, keys: oneKey(reads), run: geoSearch(geoAroundPoint), since: "3.2.10",
		syntax: "key " + geoPointSyntax + " " + geoRadiusSyntax + geoWithSyntax, summary: "GEORADIUS that cannot store.",
	},
	{
		name: "georadiusbymember", arity: -5, flags: write | denyOOM, run: geoSearch(geoAroundMember), since: "3.2.0",
		event: zsetEvent("georadiusstore").withMisses(),
		keys:  geoRadiusKeys(5), locate: locateGeoRadiusKeys,
		syntax:  "key member " + geoRadiusSyntax + geoWithSyntax + geoStoreSyntax,
		summary: "Find or store the places near a member. GEOSEARCH and GEOSEARCHSTORE do more.",
	},
	{
		name: "georadiusbymember_ro", arity: -5, flags: readOnly, keys: oneKey(reads), run: geoSearch(geoAroundMember), since: "3.2.10",
		syntax: "key member " + geoRadiusSyntax + geoWithSyntax, summary: "GEORADIUSBYMEMBER that cannot store.",
	},
}}

func geoRadiusKeys(optionsAt int) []keySpec {
	return []keySpec{
		{use: reads, at: 1},
		{use: overwrites, at: optionsAt, keyword: "STORE"},
		{use: overwrites, at: optionsAt, keyword: "STOREDIST"},
	}
}

// locateGeoRadiusKeys finds the last destination, which is the one that counts.
func locateGeoRadiusKeys(dst []keyRef, argv [][]byte) ([]keyRef, bool) {
	dst = append(dst, keyRef{1, reads})
	sources := len(dst)
	for i := 5; i+1 < len(argv); i++ {
		if isWord(argv[i], "STORE") || isWord(argv[i], "STOREDIST") {
			i++
			dst = append(dst[:sources], keyRef{i, overwrites})
		}
	}
	return dst, true
}

// geoParsePoint reads the first two of args.
func geoParsePoint(args [][]byte) (geo.Point, error) {
	longitude, ok1 := number.ParseFloat(args[0])
	latitude, ok2 := number.ParseFloat(args[1])
	p := geo.Point{Longitude: longitude, Latitude: latitude}
	switch {
	case !ok1 || !ok2:
		return p, errNotFloat
	case !p.Valid():
		return p, errorf("invalid longitude,latitude pair %s,%s", geoQuoteAngle(longitude), geoQuoteAngle(latitude))
	}
	return p, nil
}

// geoQuoteAngle is C's %f.
func geoQuoteAngle(angle float64) string {
	switch {
	case math.IsInf(angle, 1):
		return "inf"
	case math.IsInf(angle, -1):
		return "-inf"
	}
	return strconv.FormatFloat(angle, 'f', 6, 64)
}

// geoParseUnit returns a unit's length in metres.
func geoParseUnit(arg []byte) (float64, error) {
	switch {
	case isWord(arg, "M"):
		return 1, nil
	case isWord(arg, "KM"):
		return 1000, nil
	case isWord(arg, "FT"):
		return 0.3048, nil
	case isWord(arg, "MI"):
		return 1609.34, nil
	}
	return 0, replyError("ERR unsupported unit provided. please use M, KM, FT, MI")
}

// geoDistance writes four decimals, as a string in RESP3 too.
func (c *Call) geoDistance(distance float64) {
	c.Out.Bulk(strconv.AppendFloat(c.scratch[:0], distance, 'f', 4, 64))
}

// geoPosition writes each angle with up to 17 decimals, unlike other doubles.
func (c *Call) geoPosition(p geo.Point) {
	c.Out.Array(2)
	for _, angle := range [...]float64{p.Longitude, p.Latitude} {
		line := strconv.AppendFloat(append(c.scratch[:0], ','), angle, 'f', 17, 64)
		line = bytes.TrimSuffix(bytes.TrimRight(line, "0"), []byte("."))
		if c.Out.Protocol() == 3 {
			c.Out.Raw(append(line, "\r\n"...))
		} else {
			c.Out.Bulk(line[1:])
		}
	}
}

func geoadd(c *Call, args [][]byte) error {
	var o zaddOptions
	places := args[1:]
	for len(places) > 0 && o.take(places[0]) && !o.gt && !o.lt && !o.incr {
		places = places[1:]
	}
	if len(places) == 0 || len(places)%3 != 0 || o.nx && o.xx {
		return errSyntax
	}
	scores := make([]float64, 0, 8)
	for i := 0; i < len(places); i += 3 {
		p, err := geoParsePoint(places[i:])
		if err != nil {
			return err
		}
		scores = append(scores, p.Score())
	}
	z, err := c.editZSet(args[0])
	if err != nil {
		return err
	}
	var n int64
	for i, score := range scores {
		n += oneIf(o.add(z, places[3*i+2], score))
	}
	c.Out.Int(n)
	return nil
}

func geopos(c *Call, args [][]byte) error {
	return geoEachMember(c, args, c.geoPosition, c.Out.NullArray)
}

func geohash(c *Call, args [][]byte) error {
	return geoEachMember(c, args, func(p geo.Point) { c.Out.Bulk(p.AppendGeohash(c.scratch[:0])) }, c.Out.Null)
}

// geoEachMember answers for each member that follows the key.
func geoEachMember(c *Call, args [][]byte, present func(geo.Point), absent func()) error {
	z, err := c.readZSet(args[0])
	if err != nil {
		return err
	}
	c.Out.Array(len(args) - 1)
	for _, member := range args[1:] {
		if score, found := z.Score(member); found {
			present(geo.At(score))
		} else {
			absent()
		}
	}
	return nil
}

func geodist(c *Call, args [][]byte) (err error) {
	unit := 1.0
	if len(args) > 4 {
		return errSyntax
	}
	if len(args) == 4 {
		if unit, err = geoParseUnit(args[3]); err != nil {
			return err
		}
	}
	z, err := c.readZSet(args[0])
	if err != nil {
		return err
	}
	from, found1 := z.Score(args[1])
	to, found2 := z.Score(args[2])
	if found1 && found2 {
		c.geoDistance(geo.Distance(geo.At(from), geo.At(to)) / unit)
	} else {
		c.Out.Null()
	}
	return nil
}
