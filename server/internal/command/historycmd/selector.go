package historycmd

import (
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/server/internal/command"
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
