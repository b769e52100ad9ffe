package zsetcmd

import (
	"bytes"
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/server/internal/command"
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

// GeoFamily holds the commands on places, which are stored as sorted sets.
var GeoFamily = command.Family{Title: "Geo", Group: "geo", ACL: command.ACLGeo, Commands: []command.Command{
	{
		Name: "geoadd", Arity: -5, Since: "3.2.0", Run: geoadd,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.ZSetEvent("zadd"),
		Syntax:  "key [NX | XX] [CH] " + geoPointSyntax + " member [" + geoPointSyntax + " member ...]",
		Summary: "Add places to a sorted set, or move them.",
	},
	{
		Name: "geopos", Arity: -2, Since: "3.2.0", Run: geopos,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key [member [member ...]]", Summary: "Read the longitude and latitude of places.",
	},
	{
		Name: "geohash", Arity: -2, Since: "3.2.0", Run: geohash,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key [member [member ...]]", Summary: "Read places as standard geohashes.",
	},
	{
		Name: "geodist", Arity: -4, Since: "3.2.0", Run: geodist,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key member1 member2 [M | KM | FT | MI]", Summary: "Measure between two places, in metres unless told.",
	},
	{
		Name: "geosearch", Arity: -7, Since: "6.2.0", Run: geoSearch(geoByOptions),
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key " + geoAreaSyntax + geoWithSyntax, Summary: "Find the places in a circle or a box.",
	},
	{
		Name: "geosearchstore", Arity: -8, Since: "6.2.0", Run: geosearchstore,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.TwoKeys(command.Overwrites, command.Reads), Event: command.ZSetEvent("geosearchstore").WithMisses(),
		Syntax:  "destination:key source:key " + geoAreaSyntax + geoPageSyntax + " [STOREDIST]",
		Summary: "Store the places in a circle or a box, or their distances from its centre.",
	},
	{
		Name: "georadius", Arity: -6, Since: "3.2.0", Run: geoSearch(geoAroundPoint),
		Flags: command.Write | command.DenyOOM,
		Keys:  geoRadiusKeys(6), Locate: locateGeoRadiusKeys, Event: command.ZSetEvent("georadiusstore").WithMisses(),
		Syntax:  "key " + geoPointSyntax + " " + geoRadiusSyntax + geoWithSyntax + geoStoreSyntax,
		Summary: "Find or store the places near a point. GEOSEARCH and GEOSEARCHSTORE do more.",
	},
	{
		Name: "georadius_ro", Arity: -6, Since: "3.2.10", Run: geoSearch(geoAroundPoint),
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key " + geoPointSyntax + " " + geoRadiusSyntax + geoWithSyntax, Summary: "GEORADIUS that cannot store.",
	},
	{
		Name: "georadiusbymember", Arity: -5, Since: "3.2.0", Run: geoSearch(geoAroundMember),
		Flags: command.Write | command.DenyOOM,
		Keys:  geoRadiusKeys(5), Locate: locateGeoRadiusKeys, Event: command.ZSetEvent("georadiusstore").WithMisses(),
		Syntax:  "key member " + geoRadiusSyntax + geoWithSyntax + geoStoreSyntax,
		Summary: "Find or store the places near a member. GEOSEARCH and GEOSEARCHSTORE do more.",
	},
	{
		Name: "georadiusbymember_ro", Arity: -5, Since: "3.2.10", Run: geoSearch(geoAroundMember),
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key member " + geoRadiusSyntax + geoWithSyntax, Summary: "GEORADIUSBYMEMBER that cannot store.",
	},
}}

func geoRadiusKeys(optionsAt int) []command.KeySpec {
	return []command.KeySpec{
		{Use: command.Reads, At: 1},
		{Use: command.Overwrites, At: optionsAt, Keyword: "STORE"},
		{Use: command.Overwrites, At: optionsAt, Keyword: "STOREDIST"},
	}
}

// locateGeoRadiusKeys finds the last destination, which is the one that counts.
func locateGeoRadiusKeys(dst []command.KeyRef, argv [][]byte) ([]command.KeyRef, bool) {
	dst = append(dst, command.KeyRef{At: 1, Use: command.Reads})
	sources := len(dst)
	for i := 5; i+1 < len(argv); i++ {
		if command.IsWord(argv[i], "STORE") || command.IsWord(argv[i], "STOREDIST") {
			i++
			dst = append(dst[:sources], command.KeyRef{At: i, Use: command.Overwrites})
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
		return p, command.ErrNotFloat
	case !p.Valid():
		return p, command.Errorf("invalid longitude,latitude pair %s,%s", geoQuoteAngle(longitude), geoQuoteAngle(latitude))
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
	case command.IsWord(arg, "M"):
		return 1, nil
	case command.IsWord(arg, "KM"):
		return 1000, nil
	case command.IsWord(arg, "FT"):
		return 0.3048, nil
	case command.IsWord(arg, "MI"):
		return 1609.34, nil
	}
	return 0, command.Error("ERR unsupported unit provided. please use M, KM, FT, MI")
}

// writeDistance writes four decimals, as a string in RESP3 too.
func writeDistance(c *command.Call, distance float64) {
	c.Out.Bulk(strconv.AppendFloat(c.Scratch(), distance, 'f', 4, 64))
}

// writePosition writes each angle with up to 17 decimals, unlike other doubles.
func writePosition(c *command.Call, p geo.Point) {
	c.Out.Array(2)
	for _, angle := range [...]float64{p.Longitude, p.Latitude} {
		line := strconv.AppendFloat(append(c.Scratch(), ','), angle, 'f', 17, 64)
		line = bytes.TrimSuffix(bytes.TrimRight(line, "0"), []byte("."))
		if c.Out.Protocol() == 3 {
			c.Out.Raw(append(line, "\r\n"...))
		} else {
			c.Out.Bulk(line[1:])
		}
	}
}

func geoadd(c *command.Call, args [][]byte) error {
	var o zaddOptions
	places := args[1:]
	for len(places) > 0 && o.take(places[0]) && !o.gt && !o.lt && !o.incr {
		places = places[1:]
	}
	if len(places) == 0 || len(places)%3 != 0 || o.nx && o.xx {
		return command.ErrSyntax
	}
	scores := make([]float64, 0, 8)
	for i := 0; i < len(places); i += 3 {
		p, err := geoParsePoint(places[i:])
		if err != nil {
			return err
		}
		scores = append(scores, p.Score())
	}
	z, err := editZSet(c, args[0])
	if err != nil {
		return err
	}
	var n int64
	for i, score := range scores {
		n += command.OneIf(o.add(z, places[3*i+2], score))
	}
	c.Out.Int(n)
	return nil
}

func geopos(c *command.Call, args [][]byte) error {
	return geoEachMember(c, args, func(p geo.Point) { writePosition(c, p) }, c.Out.NullArray)
}

func geohash(c *command.Call, args [][]byte) error {
	return geoEachMember(c, args, func(p geo.Point) { c.Out.Bulk(p.AppendGeohash(c.Scratch())) }, c.Out.Null)
}

// geoEachMember answers for each member that follows the key.
func geoEachMember(c *command.Call, args [][]byte, present func(geo.Point), absent func()) error {
	z, err := readZSet(c, args[0])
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

func geodist(c *command.Call, args [][]byte) (err error) {
	unit := 1.0
	if len(args) > 4 {
		return command.ErrSyntax
	}
	if len(args) == 4 {
		if unit, err = geoParseUnit(args[3]); err != nil {
			return err
		}
	}
	z, err := readZSet(c, args[0])
	if err != nil {
		return err
	}
	from, found1 := z.Score(args[1])
	to, found2 := z.Score(args[2])
	if found1 && found2 {
		writeDistance(c, geo.Distance(geo.At(from), geo.At(to))/unit)
	} else {
		c.Out.Null()
	}
	return nil
}
