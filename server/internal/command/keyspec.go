package command

import (
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/text/number"
)

// A keyUse says what a command does with a key, in Redis's terms: one of the
// first four, and any of the rest.
type keyUse uint32

const (
	keyRO keyUse = 1 << iota
	keyRW
	keyOW
	keyRM
	keyAccess
	keyUpdate
	keyInsert
	keyDelete
	keyNotKey
	keyIncomplete
	keyVariable

	reads      = keyRO | keyAccess
	modifies   = keyRW | keyAccess | keyUpdate
	overwrites = keyOW | keyUpdate
	creates    = keyOW | keyInsert
	takes      = keyRW | keyAccess | keyDelete
	removes    = keyRM | keyDelete
)

var keyUseNames = strings.Fields("RO RW OW RM access update insert delete not_key incomplete variable_flags")

// A keySpec says where in argv one run of keys is.
//
//	MSET k v k v            {at: 1, last: -1, step: 2}
//	ZUNION 2 k k WEIGHTS …  {at: 1, counted: true}
//	XREAD STREAMS k k id id {at: 1, keyword: "STREAMS", last: -1, share: 2}
type keySpec struct {
	use     keyUse
	at      int    // where the run starts; 0 if only command.locate can tell
	keyword string // if set, the run starts after this word, sought from at on
	counted bool   // the run starts with its number of keys
	last    int    // the last key: from the run's start or, if negative, argv's end
	step    int    // 0 means 1
	share   int    // if above 1, the run is that fraction of what remains
}

// A keyRef is one key of one argv.
type keyRef struct {
	at  int
	use keyUse
}

// oneKey is for a command whose first argument is its only key.
func oneKey(use keyUse) []keySpec { return []keySpec{{use: use, at: 1}} }

// twoKeys is for a command that starts with a source and a destination.
func twoKeys(first, second keyUse) []keySpec {
	return []keySpec{{use: first, at: 1}, {use: second, at: 2}}
}

// everyKey is for a command with a key at every step-th argument.
func everyKey(use keyUse, step int) []keySpec {
	return []keySpec{{use: use, at: 1, last: -1, step: step}}
}

func (spec *keySpec) stride() int { return max(spec.step, 1) }

// placeKeys merges the specs at fixed places into one range. Any that does not
// fit makes the keys movable.
func (cmd *command) placeKeys() {
	for _, spec := range cmd.keys {
		last := spec.last
		if last >= 0 {
			last += spec.at
		}
		switch {
		case spec.at == 0 || spec.keyword != "" || spec.counted || spec.share > 1:
			cmd.flags |= movableKeys
		case cmd.firstKey == 0:
			cmd.firstKey, cmd.lastKey, cmd.keyStep = spec.at, last, spec.stride()
		case spec.at == cmd.lastKey+1 && spec.stride() == 1 && cmd.keyStep == 1:
			cmd.lastKey = last
		default:
			cmd.flags |= movableKeys
		}
	}
}

// locateKeys appends the keys of an argv that has passed the arity check. It
// reports false if the arguments make no sense; the handler must then refuse
// them too, before it touches a key.
func (cmd *command) locateKeys(dst []keyRef, argv [][]byte) ([]keyRef, bool) {
	if cmd.locate != nil {
		return cmd.locate(dst, argv)
	}
	for i := range cmd.keys {
		spec := &cmd.keys[i]
		first, last, ok := spec.bounds(argv)
		if !ok {
			return dst, false
		}
		for at := first; at <= last; at += spec.stride() {
			dst = append(dst, keyRef{at, spec.use})
		}
	}
	return dst, true
}

// bounds returns where the run's first and last keys are. An empty run ends
// before it starts.
func (spec *keySpec) bounds(argv [][]byte) (first, last int, ok bool) {
	first = spec.at
	if spec.keyword != "" {
		i := slices.IndexFunc(argv[min(first, len(argv)):], func(arg []byte) bool { return isWord(arg, spec.keyword) })
		if i < 0 {
			return 0, -1, true
		}
		first += i + 1
	}
	if first >= len(argv) {
		return 0, -1, false
	}
	switch {
	case spec.counted:
		n, ok := number.ParseInt(argv[first])
		if !ok || n < 0 || n > int64(len(argv)) {
			return 0, -1, false
		}
		first++
		last = first + (int(n)-1)*spec.stride()
	case spec.last >= 0:
		last = first + spec.last
	default:
		last = first + (len(argv)-first)/max(spec.share, 1) + spec.last
	}
	return first, last, last < len(argv)
}

// A keyList is reusable storage for the keys of a command.
type keyList struct {
	keys [][]byte
	refs []keyRef
}

// of returns the keys in argv. They are valid until the list's next use.
func (l *keyList) of(cmd *command, argv [][]byte) [][]byte {
	l.keys = l.keys[:0]
	if cmd.is(movableKeys) {
		l.refs, _ = cmd.locateKeys(l.refs[:0], argv)
		for _, ref := range l.refs {
			l.keys = append(l.keys, argv[ref.at])
		}
	} else if cmd.firstKey > 0 {
		last := cmd.lastKey
		if last < 0 {
			last += len(argv)
		}
		for at := cmd.firstKey; at <= last; at += cmd.keyStep {
			l.keys = append(l.keys, argv[at])
		}
	}
	return l.keys
}
