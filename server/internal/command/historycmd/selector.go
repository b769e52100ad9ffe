package historycmd

import (
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

// parseSelectorOption reads CLIENT, COMMAND or MATCH and its argument into s. It reports whether
// name is one of those.
func parseSelectorOption(s *history.Selector, name, arg []byte) bool {
	arg = append([]byte{}, arg...) // an empty pattern must not be nil, which picks all
	switch {
	case command.IsWord(name, "client"):
		s.Client = arg
	case command.IsWord(name, "command"):
		s.Command = arg
	case command.IsWord(name, "match"):
		s.Match = arg
	default:
		return false
	}
	return true
}

// parseWindow reads the two times of a window, which is after from and up to to.
func parseWindow(c *engine.Call, fromArg, toArg []byte) (from, to int64, err error) {
	now := c.Now()
	if from, err = timespec.Parse(fromArg, now); err != nil {
		return 0, 0, err
	}
	if to, err = timespec.Parse(toArg, now); err == nil && from > to {
		err = command.Error("ERR the first time is after the second")
	}
	return from, to, err
}
