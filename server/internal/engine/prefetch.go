package engine

import (
	"bytes"
	"sync"

	"github.com/yoredb/yore/server/internal/command"
)

// A prefetchList is the arguments of [keyspace.Tx.Prefetch].
type prefetchList struct{ keys, elements [][]byte }

// prefetchLists lets sessions that take turns use one list, which so stays in the processor's cache.
var prefetchLists = sync.Pool{New: func() any { return new(prefetchList) }}

// Prefetch prepares the store for a batch of commands that is about to be executed.
func (s *Session) Prefetch(batch [][][]byte) {
	if len(batch) < 2 {
		return
	}
	list := prefetchLists.Get().(*prefetchList)
	keys, elements := list.keys, list.elements
	var cmd *command.Command
	for i, argv := range batch {
		if i == 0 || !bytes.Equal(argv[0], batch[i-1][0]) {
			cmd = s.table.Lookup(argv[0])
		}
		if cmd != nil && cmd.Scope == command.OwnKeys && cmd.FirstKey > 0 && cmd.FirstKey < len(argv) {
			var element []byte
			if cmd.Element > 0 && cmd.Element < len(argv) {
				element = argv[cmd.Element]
			}
			if key := argv[cmd.FirstKey]; element != nil || len(keys) == 0 || !bytes.Equal(key, keys[len(keys)-1]) {
				keys, elements = append(keys, key), append(elements, element)
			}
		}
	}
	s.tx.Prefetch(s.Profile.DB, keys, elements)
	clear(keys)
	clear(elements)
	list.keys, list.elements = keys[:0], elements[:0]
	prefetchLists.Put(list)
}
