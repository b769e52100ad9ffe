package undo

import (
	"strings"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
)

// A Selection picks the writes after From and up to To that pass a selector's Client and Command.
type Selection struct {
	From, To int64
	history.Selector
}

// Picks reports whether a client's command at time t is selected.
func (s *Selection) Picks(t int64, client, command []byte) bool {
	return s.From < t && t <= s.To && s.PicksWriter(client, command)
}

// A Writer is one command of one commit. The timelines of all its keys share it.
type Writer struct {
	time            int64
	client, command []byte
	style           style
	selected        bool
}

// Writer describes a client's command at time t. It keeps the bytes, which must not change.
func (s *Selection) Writer(t int64, client, command []byte) *Writer {
	return &Writer{t, client, command, styles[string(command)], s.Picks(t, client, command)}
}

// A style is what a command's effects mean beyond their outcomes. The log has a Put for HSET that
// creates a hash and for RENAME alike, and only the command's name tells that the first leaves
// other fields alone.
type style uint8

const (
	replaces   style = iota // a Put or Delete writes every element, even the absent ones
	edits                   // it writes only the elements that it changes
	increments              // it edits by adding to a number
	amends                  // it edits, and the new value is made from the old one
	restores                // it edits the key back to an earlier state
	undoes
)

var styles = func() map[string]style {
	byName := make(map[string]style)
	for s, names := range map[style]string{
		edits: `hset hmset hsetnx hdel hsetex hgetex hgetdel hexpire hpexpire hexpireat hpexpireat hpersist
			sadd srem smove spop
			lpush rpush lpop rpop lmpop lmove rpoplpush lrem ltrim blpop brpop blmpop blmove brpoplpush
			zadd zrem zremrangebyrank zremrangebyscore zremrangebylex zpopmin zpopmax zmpop bzpopmin bzpopmax bzmpop
			geoadd xadd xgroup`,
		increments: kv.Increments,
		amends:     "append setrange setbit bitfield pfadd pfcount pfmerge",
		restores:   "rewind revert",
		undoes:     "undo",
	} {
		for name := range strings.FieldsSeq(names) {
			byName[name] = s
		}
	}
	return byName
}()

// A write is what a Writer did to one key.
type write struct {
	*Writer
	note  *note // set if it is an undo
	whole bool  // it wrote every element
	// takesAll says that what it takes back includes the elements that it did not have to change.
	takesAll bool
	plain    *write // see toDeadline
}

// reverses reports whether the write may take earlier ones back.
func (w *write) reverses() bool { return w.note != nil || w.style == restores }
