package history

import (
	"bytes"

	"github.com/yoredb/yore/internal/text/glob"
)

// A Selector picks writes by who made them and by their keys. A nil field picks all.
type Selector struct {
	Client  []byte // a pattern, as KEYS takes, for Revision.Client
	Command []byte // Revision.Command, in any case
	Match   []byte // a pattern for the key
}

// PicksWriter reports whether a client's command passes Client and Command.
func (s *Selector) PicksWriter(client, command []byte) bool {
	return (s.Command == nil || bytes.EqualFold(s.Command, command)) && (s.Client == nil || glob.Match(s.Client, client))
}

// PicksKey reports whether a key passes Match.
func (s *Selector) PicksKey(key []byte) bool { return s.Match == nil || glob.Match(s.Match, key) }
