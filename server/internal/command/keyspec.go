package command

import (
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/server/internal/acl"
)

// A KeyUse says what a command does with a key, in Redis's terms: one of the
// first four, and any of the rest.
type KeyUse uint32

// The uses, in the order of KeyUseNames, and their common combinations.
const (
	KeyRO KeyUse = 1 << iota
	KeyRW
	KeyOW
	KeyRM
	KeyAccess
	KeyUpdate
	KeyInsert
	KeyDelete
	KeyNotKey
	KeyIncomplete
	KeyVariable

	Reads      = KeyRO | KeyAccess
	Modifies   = KeyRW | KeyAccess | KeyUpdate
	Overwrites = KeyOW | KeyUpdate
	Creates    = KeyOW | KeyInsert
	Takes      = KeyRW | KeyAccess | KeyDelete
	Removes    = KeyRM | KeyDelete
)

// KeyUseNames are the bits of a KeyUse as COMMAND INFO spells them, lowest first.
var KeyUseNames = strings.Fields("RO RW OW RM access update insert delete not_key incomplete variable_flags")

// A KeySpec says where in argv one run of keys is.
//
//	MSET k v k v            {At: 1, Last: -1, Step: 2}
//	ZUNION 2 k k WEIGHTS …  {At: 1, Counted: true}
//	XREAD STREAMS k k id id {At: 1, Keyword: "STREAMS", Last: -1, Share: 2}
type KeySpec struct {
	Use     KeyUse
	At      int    // where the run starts; 0 if only Command.Locate can tell
	Keyword string // if set, the run starts after this word, searched for from At on
	Counted bool   // the run starts with its number of keys
	Last    int    // the last key: from the run's start or, if negative, argv's end
	Step    int    // 0 means 1
	Share   int    // if above 1, the run is that fraction of what remains
}

// A KeyRef is one key of one argv.
type KeyRef struct {
	At  int
	Use KeyUse
}

// OneKey is for a command whose first argument is its only key.
func OneKey(use KeyUse) []KeySpec { return []KeySpec{{Use: use, At: 1}} }

// TwoKeys is for a command that starts with a source and a destination.
func TwoKeys(first, second KeyUse) []KeySpec {
	return []KeySpec{{Use: first, At: 1}, {Use: second, At: 2}}
}

// EveryKey is for a command with a key at every step-th argument.
func EveryKey(use KeyUse, step int) []KeySpec {
	return []KeySpec{{Use: use, At: 1, Last: -1, Step: step}}
}

// Stride returns the distance between two keys of the run.
func (spec *KeySpec) Stride() int { return max(spec.Step, 1) }

// placeKeys merges the specs at fixed places into one range. Any that does not
// fit makes the keys movable.
func (cmd *Command) placeKeys() {
	for _, spec := range cmd.Keys {
		last := spec.Last
		if last >= 0 {
			last += spec.At
		}
		switch {
		case spec.At == 0 || spec.Keyword != "" || spec.Counted || spec.Share > 1:
			cmd.Flags |= MovableKeys
		case cmd.FirstKey == 0:
			cmd.FirstKey, cmd.LastKey, cmd.KeyStep = spec.At, last, spec.Stride()
		case spec.At == cmd.LastKey+1 && spec.Stride() == 1 && cmd.KeyStep == 1:
			cmd.LastKey = last
		default:
			cmd.Flags |= MovableKeys
		}
	}
}

// LocateKeys appends the keys of an argv that has passed the arity check. It
// reports false if the arguments make no sense; the handler must then refuse
// them too, before it touches a key.
func (cmd *Command) LocateKeys(dst []KeyRef, argv [][]byte) ([]KeyRef, bool) {
	if cmd.Locate != nil {
		return cmd.Locate(dst, argv)
	}
	for i := range cmd.Keys {
		spec := &cmd.Keys[i]
		first, last, ok := spec.bounds(argv)
		if !ok {
			return dst, false
		}
		for at := first; at <= last; at += spec.Stride() {
			dst = append(dst, KeyRef{at, spec.Use})
		}
	}
	return dst, true
}

// bounds returns where the run's first and last keys are. An empty run ends
// before it starts.
func (spec *KeySpec) bounds(argv [][]byte) (first, last int, ok bool) {
	first = spec.At
	if spec.Keyword != "" {
		i := slices.IndexFunc(argv[min(first, len(argv)):], func(arg []byte) bool { return IsWord(arg, spec.Keyword) })
		if i < 0 {
			return 0, -1, true
		}
		first += i + 1
	}
	if first >= len(argv) {
		return 0, -1, false
	}
	switch {
	case spec.Counted:
		n, ok := number.ParseInt(argv[first])
		if !ok || n < 0 || n > int64(len(argv)) {
			return 0, -1, false
		}
		first++
		last = first + (int(n)-1)*spec.Stride()
	case spec.Last >= 0:
		last = first + spec.Last
	default:
		last = first + (len(argv)-first)/max(spec.Share, 1) + spec.Last
	}
	return first, last, last < len(argv)
}

// A KeyList is reusable storage for the keys of a command.
type KeyList struct {
	Keys [][]byte
	refs []KeyRef
}

// Of returns the keys in argv. They are valid until the list's next use.
func (l *KeyList) Of(cmd *Command, argv [][]byte) [][]byte {
	l.Keys = l.Keys[:0]
	if cmd.Has(MovableKeys) {
		l.refs, _ = cmd.LocateKeys(l.refs[:0], argv)
		for _, ref := range l.refs {
			l.Keys = append(l.Keys, argv[ref.At])
		}
	} else if cmd.FirstKey > 0 {
		last := cmd.LastKey
		if last < 0 {
			last += len(argv)
		}
		for at := cmd.FirstKey; at <= last; at += cmd.KeyStep {
			l.Keys = append(l.Keys, argv[at])
		}
	}
	return l.Keys
}

// Needs returns the ACL permissions that this use of a key requires.
func (use KeyUse) Needs() (needs acl.Access) {
	if use&KeyAccess != 0 {
		needs |= acl.Read
	}
	if use&(KeyUpdate|KeyInsert|KeyDelete) != 0 {
		needs |= acl.Write
	}
	return needs
}
