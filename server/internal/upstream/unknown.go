package upstream

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/store/keyspace"
)

// applyUnknown takes a command that Yore lacks, or has in another form.
func (s *stream) applyUnknown(argv [][]byte) error {
	name := strings.ToLower(string(command.Truncate(argv[0], 64)))
	switch {
	case name == "restore-asking": // how a key arrives at a node of Redis Cluster
		return s.apply(append(words("restore"), argv[1:]...))
	case name == "trimslots" && len(argv) > 3: // TRIMSLOTS RANGES count first last …
		return s.deleteSlots(argv[3:])
	case name == "cluster" && len(argv) > 2 && command.IsWord(argv[1], "flushslot"):
		return s.deleteSlots([][]byte{argv[2], argv[2]})
	case name == "xcfgset" || name == "xidmprecord": // Yore keeps no record of a stream's producers
		return nil
	}
	reason := fmt.Errorf("the command %q is not one that Yore can repeat", name)
	keys, err := s.guessKeys(name, argv[1:])
	if err != nil {
		return err
	}
	if len(keys) == 0 {
		s.marks.warnOnce("left out a command of the primary", reason)
	}
	return s.marks.mark(s.read.DB, reason.Error(), keys...)
}

// guessKeys returns the keys that such a command may have changed.
func (s *stream) guessKeys(name string, args [][]byte) (keys [][]byte, err error) {
	switch module, rest, _ := strings.Cut(name, "."); {
	case len(args) == 0 || (module == "ft" || module == "_ft") && !strings.HasPrefix(rest, "sug"):
		return nil, nil // an index is no key
	case name == "json.mset" || name == "ts.madd":
		for triple := range slices.Chunk(args, 3) {
			keys = append(keys, triple[0])
		}
		return keys, nil
	case name == "ts.createrule":
		return args[:min(len(args), 2)], nil
	case slices.Contains([]string{"json", "ts", "bf", "cf", "cms", "topk", "tdigest", "ft", "vadd", "vrem", "vsetattr", "xnack"}, module):
		return args[:1], nil
	}
	// Nearly every command has a key first. Any other argument that names a key may be one.
	keys = append(keys, args[0])
	err = s.view(&kv.Request{Keys: args[1:]}, func(tx *keyspace.Tx) {
		for _, arg := range args[1:] {
			if tx.Kind(arg) != kv.None {
				keys = append(keys, arg)
			}
		}
	})
	return keys, err
}

// view reads the selected database as the primary's commands see it.
func (s *stream) view(r *kv.Request, fn func(*keyspace.Tx)) error {
	tx := s.Engine.DB.Store().NewTx()
	tx.Verbatim, tx.NoTouch, r.DB = true, true, s.read.DB
	return tx.Run(r, func(tx *keyspace.Tx) error {
		fn(tx)
		return nil
	})
}

// deleteSlots removes the keys of slots that have moved to another shard. bounds has the first and the
// last slot of each range.
func (s *stream) deleteSlots(bounds [][]byte) error {
	var moved [slot.Count]bool
	for pair := range slices.Chunk(bounds, 2) {
		first, firstOK := number.ParseInt(pair[0])
		last, lastOK := number.ParseInt(pair[len(pair)-1])
		if !firstOK || !lastOK || len(pair) < 2 || first < 0 || last >= slot.Count {
			return s.startOver(fmt.Errorf("%w: a range of slots makes no sense", errMalformed))
		}
		for i := first; i <= last; i++ {
			moved[i] = true
		}
	}
	argv := words("del")
	add := func(key []byte, _ kv.Kind) {
		if moved[slot.Of(key)] {
			argv = append(argv, bytes.Clone(key))
		}
	}
	for _, k := range s.Engine.DB.Store().Unfollowed() {
		if k.DB == s.read.DB {
			add([]byte(k.Key), kv.None)
		}
	}
	for cursor, more := uint64(0), true; more; more = cursor != 0 {
		if err := s.view(&kv.Request{All: true}, func(tx *keyspace.Tx) { cursor = tx.Scan(cursor, 1000, add) }); err != nil {
			return err
		}
	}
	if len(argv) == 1 {
		return nil
	}
	return s.apply(argv)
}

// withoutProducer takes IDMP and IDMPAUTO out of an XADD. The primary has already found it to be no repeat.
func withoutProducer(argv [][]byte) [][]byte {
	for i := 2; i+2 < len(argv) && bytes.IndexByte(argv[i], '-') < 0; i++ { // up to the entry's ID
		switch {
		case command.IsWord(argv[i], "idmp"):
			return slices.Concat(argv[:i], argv[i+3:])
		case command.IsWord(argv[i], "idmpauto"):
			return slices.Concat(argv[:i], argv[i+2:])
		case command.IsWord(argv[i], "minid"):
			if i++; string(argv[i]) == "=" || string(argv[i]) == "~" {
				i++
			}
		}
	}
	return argv
}

// databasesOf returns the databases that MOVE, COPY or SWAPDB names.
func databasesOf(cmd *command.Command, argv [][]byte) (dbs []int) {
	for i := 1; i < len(argv); i++ {
		if cmd.FullName == "swapdb" || cmd.FullName == "move" && i == 2 || i > 3 && command.IsWord(argv[i-1], "db") {
			if db, ok := number.ParseInt(argv[i]); ok && db >= 0 {
				dbs = append(dbs, int(db))
			}
		}
	}
	return dbs
}
