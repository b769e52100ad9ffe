package clientcmd

import (
	"strings"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

func clientInfo(c *engine.Call, _ [][]byte) error {
	c.Out.Verbatim(c.Session.InfoLine(c.Now()))
	return nil
}

func parseClientType(arg []byte) (engine.ClientFilter, error) {
	for _, name := range []string{"normal", "master", "replica", "slave", "pubsub"} {
		if command.IsWord(arg, name) {
			return func(s *engine.Session) bool { return s.Class() == command.IfElse(name == "slave", "replica", name) }, nil
		}
	}
	return nil, command.Errorf("Unknown client type '%s'", command.Truncate(arg, command.MaxQuoted))
}

func parseClientIDs(args [][]byte) (engine.ClientFilter, error) {
	ids := make(map[int64]bool)
	for _, arg := range args {
		id, ok := number.ParseInt(arg)
		if !ok {
			return nil, command.Error("ERR Invalid client ID")
		}
		ids[id] = true
	}
	return func(s *engine.Session) bool { return ids[s.ID] }, nil
}

func clientList(c *engine.Call, args [][]byte) (err error) {
	filter := func(*engine.Session) bool { return true }
	switch {
	case len(args) == 2 && command.IsWord(args[0], "type"):
		filter, err = parseClientType(args[1])
	case len(args) >= 2 && command.IsWord(args[0], "id"):
		filter, err = parseClientIDs(args[1:])
	case len(args) > 0:
		err = command.ErrSyntax
	}
	if err != nil {
		return err
	}
	var lines strings.Builder
	sessions, now := c.Engine.FindSessions(filter), c.Now()
	for _, s := range sessions {
		lines.WriteString(s.InfoLine(now))
	}
	c.Out.Verbatim(lines.String())
	return nil
}

func parseKillFilter(c *engine.Call, name, value []byte) (engine.ClientFilter, error) {
	switch {
	case command.IsWord(name, "id"):
		id, ok := number.ParseInt(value)
		if !ok || id < 1 {
			return nil, command.Error("ERR client-id should be greater than 0")
		}
		return func(s *engine.Session) bool { return s.ID == id }, nil
	case command.IsWord(name, "maxage"):
		age, ok := number.ParseInt(value)
		if !ok {
			return nil, command.Error("ERR maxage is not an integer or out of range")
		}
		if age < 1 {
			return nil, command.Error("ERR maxage should be greater than 0")
		}
		now := c.Now()
		return func(s *engine.Session) bool { return s.Age(now) >= age }, nil
	case command.IsWord(name, "type"):
		return parseClientType(value)
	case command.IsWord(name, "addr"):
		return func(s *engine.Session) bool { return s.Origin.Addr == string(value) }, nil
	case command.IsWord(name, "laddr"):
		return func(s *engine.Session) bool { return s.Origin.LocalAddr == string(value) }, nil
	case command.IsWord(name, "user"):
		if c.Engine.Access.Lookup(string(value)) == nil {
			return nil, command.Errorf("No such user '%s'", command.Truncate(value, command.MaxQuoted))
		}
		return func(s *engine.Session) bool { return s.SharedProfile().User == string(value) }, nil
	}
	return nil, command.ErrSyntax
}

func clientKill(c *engine.Call, args [][]byte) error {
	if len(args) == 1 {
		if c.Kill(func(s *engine.Session) bool { return s.Origin.Addr == string(args[0]) }) == 0 {
			return command.Error("ERR No such client")
		}
		c.Out.OK()
		return nil
	}
	skipMe := true
	filters := []engine.ClientFilter{func(s *engine.Session) bool { return !skipMe || s != c.Session }}
	for ; len(args) > 0; args = args[2:] {
		if len(args) < 2 {
			return command.ErrSyntax
		}
		if yes := command.IsWord(args[1], "yes"); command.IsWord(args[0], "skipme") && (yes || command.IsWord(args[1], "no")) {
			skipMe = yes
			continue
		}
		filter, err := parseKillFilter(c, args[0], args[1])
		if err != nil {
			return err
		}
		filters = append(filters, filter)
	}
	c.Out.Int(int64(c.Kill(filters...)))
	return nil
}
