package zsetcmd

import (
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/value/zset"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/geo"
)

// A geoForm is how a command says where to search.
type geoForm uint8

const (
	geoAroundPoint  geoForm = iota // GEORADIUS
	geoAroundMember                // GEORADIUSBYMEMBER
	geoByOptions                   // GEOSEARCH
)

// A geoQuery is a search of one sorted set.
type geoQuery struct {
	form   geoForm
	source zset.ZSet
	shape  geo.Shape
	unit   float64 // in metres

	fromMember, fromPoint, byRadius bool // with shape.Box, the options seen

	order    int   // 1 for nearest first, -1 for farthest first, 0 as found
	count    int64 // 0 for no limit
	anyFound bool  // stop at the first count places

	withDistance, withScore, withPosition bool

	stores, storesDistance bool
	destination            []byte
}

// parse reads what follows the source key.
func (q *geoQuery) parse(c *command.Call, args [][]byte) error {
	options, err := q.parseCircle(args)
	for err == nil && len(options) > 0 {
		var used int
		used, err = q.parseOption(options[0], options[1:], c.Cmd.Has(command.Write))
		options = options[1+used:]
	}
	if err != nil {
		return err
	}
	return q.check(c.Argv[0])
}

// parseCircle reads the arguments that come before the options, and returns those.
func (q *geoQuery) parseCircle(args [][]byte) (options [][]byte, err error) {
	switch {
	case q.form == geoByOptions:
		return args, nil
	case q.form == geoAroundPoint:
		q.shape.Center, err = geoParsePoint(args)
		args = args[2:]
	case q.source.Empty():
		return args[3:], nil // Redis does not look at the radius
	default:
		err = q.centerOn(args[0])
		args = args[1:]
	}
	if err == nil {
		err = q.parseRadius(args)
	}
	return args[2:], err
}

// parseOption returns how many of the arguments after word it used.
func (q *geoQuery) parseOption(word []byte, args [][]byte, mayStore bool) (used int, err error) {
	switch {
	case command.IsWord(word, "WITHDIST"):
		q.withDistance = true
	case command.IsWord(word, "WITHHASH"):
		q.withScore = true
	case command.IsWord(word, "WITHCOORD"):
		q.withPosition = true
	case command.IsWord(word, "ANY"):
		q.anyFound = true
	case command.IsWord(word, "ASC"):
		q.order = 1
	case command.IsWord(word, "DESC"):
		q.order = -1
	case command.IsWord(word, "COUNT") && len(args) >= 1:
		if q.count, err = command.ParseInt(args[0]); err == nil && q.count <= 0 {
			err = command.Error("ERR COUNT must be > 0")
		}
		return 1, err
	case q.form == geoByOptions:
		return q.parseSearchOption(word, args)
	case (command.IsWord(word, "STORE") || command.IsWord(word, "STOREDIST")) && len(args) >= 1 && mayStore:
		q.stores, q.storesDistance, q.destination = true, command.IsWord(word, "STOREDIST"), args[0]
		return 1, nil
	default:
		return 0, command.ErrSyntax
	}
	return 0, nil
}

// parseSearchOption is parseOption for what only GEOSEARCH and GEOSEARCHSTORE take.
func (q *geoQuery) parseSearchOption(word []byte, args [][]byte) (used int, err error) {
	switch {
	case command.IsWord(word, "STOREDIST") && q.stores:
		q.storesDistance = true
		return 0, nil
	case command.IsWord(word, "FROMMEMBER") && len(args) >= 1 && !q.fromPoint:
		q.fromMember = true
		return 1, q.centerOn(args[0])
	case command.IsWord(word, "FROMLONLAT") && len(args) >= 2 && !q.fromMember:
		q.fromPoint = true
		q.shape.Center, err = geoParsePoint(args)
		return 2, err
	case command.IsWord(word, "BYRADIUS") && len(args) >= 2 && !q.shape.Box:
		q.byRadius = true
		return 2, q.parseRadius(args)
	case command.IsWord(word, "BYBOX") && len(args) >= 3 && !q.byRadius:
		q.shape.Box = true
		return 3, q.parseBox(args)
	}
	return 0, command.ErrSyntax
}

// centerOn centres the search on a member. If the key is absent, any member is accepted.
func (q *geoQuery) centerOn(member []byte) error {
	score, found := q.source.Score(member)
	if !found && !q.source.Empty() {
		return command.Error("ERR could not decode requested zset member")
	}
	q.shape.Center = geo.At(score)
	return nil
}

func (q *geoQuery) parseRadius(args [][]byte) (err error) {
	radius, ok := number.ParseFloat(args[0])
	switch {
	case !ok:
		return command.Error("ERR need numeric radius")
	case radius < 0:
		return command.Error("ERR radius cannot be negative")
	}
	q.unit, err = geoParseUnit(args[1])
	q.shape.Radius = radius * q.unit
	return err
}

func (q *geoQuery) parseBox(args [][]byte) (err error) {
	width, widthOK := number.ParseFloat(args[0])
	height, heightOK := number.ParseFloat(args[1])
	switch {
	case !widthOK:
		return command.Error("ERR need numeric width")
	case !heightOK:
		return command.Error("ERR need numeric height")
	case width < 0 || height < 0:
		return command.Error("ERR height or width cannot be negative")
	}
	q.unit, err = geoParseUnit(args[2])
	q.shape.Width, q.shape.Height = width*q.unit, height*q.unit
	return err
}

// details returns how many things a reply gives beside each member.
func (q *geoQuery) details() int {
	return int(command.OneIf(q.withDistance) + command.OneIf(q.withScore) + command.OneIf(q.withPosition))
}

// check refuses options that do not go together.
func (q *geoQuery) check(commandName []byte) error {
	const incompatible = " is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
	search := q.form == geoByOptions
	switch {
	case q.stores && q.details() > 0 && search:
		return command.Error("ERR GEOSEARCHSTORE" + incompatible)
	case q.stores && q.details() > 0:
		return command.Error("ERR STORE option in GEORADIUS" + incompatible)
	case search && !q.fromMember && !q.fromPoint:
		return command.Errorf("exactly one of FROMMEMBER or FROMLONLAT can be specified for %s", commandName)
	case search && !q.byRadius && !q.shape.Box:
		return command.Errorf("exactly one of BYRADIUS and BYBOX can be specified for %s", commandName)
	case q.anyFound && q.count == 0:
		return command.Error("ERR the ANY argument requires COUNT argument")
	}
	return nil
}
