package upstream

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/store/keyspace"
)

// maxWarnings is how many keys of a connection are named in the log. After that, only each doubling is.
const maxWarnings = 20

// marks keeps the store's set of keys that are not followed. A mark is logged before the command that
// causes it, and removed after the one that ends it, so a crash may leave one too many but never too few.
type marks struct {
	applier *engine.Applier
	store   *keyspace.Store
	log     *slog.Logger

	any      bool                  // false only if no key is marked
	clearing map[kv.DBKey]struct{} // to be removed when the command or transaction has been applied
	warnings int
	warned   map[string]bool
}

func newMarks(applier *engine.Applier, store *keyspace.Store, log *slog.Logger) *marks {
	return &marks{
		applier: applier, store: store, log: log,
		any: store.CountUnfollowed() > 0, clearing: map[kv.DBKey]struct{}{}, warned: map[string]bool{},
	}
}

func (m *marks) has(db int, key []byte) bool {
	k := kv.DBKey{DB: db, Key: string(key)}
	_, clearing := m.clearing[k]
	return !clearing && m.store.IsUnfollowed(k)
}

func (m *marks) mark(db int, reason string, keys ...[]byte) error {
	var added [][]byte
	for _, key := range keys {
		k := kv.DBKey{DB: db, Key: string(key)}
		if delete(m.clearing, k); !m.store.IsUnfollowed(k) {
			added = append(added, key)
			m.warn(k, reason)
		}
	}
	if len(added) == 0 {
		return nil
	}
	m.any = true
	return m.applier.SetFollowed(db, false, added...)
}

func (m *marks) clear(db int, key []byte) {
	if k := (kv.DBKey{DB: db, Key: string(key)}); m.store.IsUnfollowed(k) {
		m.clearing[k] = struct{}{}
	}
}

// keepAll takes back the calls of clear, for a command that has failed.
func (m *marks) keepAll() { clear(m.clearing) }

func (m *marks) noteFailedTransaction(err error) {
	m.keepAll()
	m.any = true
	marked := m.applier.TakeMarked()
	for _, k := range marked {
		m.warn(k, err.Error())
	}
	if len(marked) == 0 {
		m.warnOnce("left out a command of the primary", err)
	}
}

// removeCleared removes the marks that the command or transaction has ended.
func (m *marks) removeCleared() error {
	if len(m.clearing) == 0 {
		return nil
	}
	keys := map[int][][]byte{}
	for k := range m.clearing {
		keys[k.DB] = append(keys[k.DB], []byte(k.Key))
	}
	m.clearing = map[kv.DBKey]struct{}{}
	for db := range keys {
		if err := m.applier.SetFollowed(db, true, keys[db]...); err != nil {
			return err
		}
	}
	m.any = m.store.CountUnfollowed() > 0
	return nil
}

func (m *marks) warn(k kv.DBKey, reason string) {
	if m.warnings++; m.warnings <= maxWarnings || m.warnings&(m.warnings-1) == 0 {
		m.log.Warn("a key is not followed, and may differ from the primary's",
			"db", k.DB, "key", fmt.Sprintf("%.200s", k.Key), "reason", reason, "so_far", m.warnings)
	}
}

func (m *marks) warnOnce(message string, reason error) {
	if text := reason.Error(); !m.warned[text] && len(m.warned) < maxWarnings {
		m.warned[text] = true
		m.log.Warn(message, "reason", text)
	}
}

const fromMarked = "its value comes from a key that is not followed"

// carry moves the marks as a write moves the values. It returns the command to run, which differs if a
// marked key could give it another result than it had on the primary.
func (m *marks) carry(db int, cmd *command.Command, argv [][]byte) ([][]byte, error) {
	switch dbs := databasesOf(cmd, argv); cmd.FullName {
	case "del", "unlink":
		for _, key := range argv[1:] {
			m.clear(db, key)
		}
	case "flushdb", "flushall":
		for _, k := range m.store.Unfollowed() {
			if k.DB == db || cmd.FullName == "flushall" {
				m.clearing[k] = struct{}{}
			}
		}
	case "swapdb":
		if len(dbs) == 2 {
			return argv, m.swap(dbs[0], dbs[1])
		}
	case "move":
		if len(dbs) == 1 && (m.has(db, argv[1]) || m.has(dbs[0], argv[1])) {
			m.clear(db, argv[1])
			return append(words("del"), argv[1]), m.mark(dbs[0], fromMarked, argv[1])
		}
	case "copy":
		return m.carryCopy(db, append(dbs, db)[0], argv)
	case "rename", "renamenx":
		if m.has(db, argv[1]) {
			m.clear(db, argv[1])
			return append(words("del"), argv[1:]...), m.mark(db, fromMarked, argv[2])
		}
		m.clear(db, argv[2])
		return append(words("rename"), argv[1:]...), nil
	default:
		return m.carryByKeys(db, cmd, argv)
	}
	return argv, nil
}

func (m *marks) carryCopy(from, to int, argv [][]byte) ([][]byte, error) {
	if m.has(from, argv[1]) {
		return argv, m.mark(to, fromMarked, argv[2])
	}
	m.clear(to, argv[2])
	return append(argv, []byte("replace")), nil
}

func (m *marks) swap(a, b int) error {
	moved := map[int][][]byte{}
	for _, k := range m.store.Unfollowed() {
		if key := []byte(k.Key); (k.DB == a || k.DB == b) && m.has(k.DB, key) {
			moved[a+b-k.DB] = append(moved[a+b-k.DB], key)
			m.clearing[k] = struct{}{}
		}
	}
	for db, keys := range moved {
		if err := m.mark(db, fromMarked, keys...); err != nil {
			return err
		}
	}
	return nil
}

// carryByKeys marks what a command writes if it reads a marked key, and else clears what it replaces.
func (m *marks) carryByKeys(db int, cmd *command.Command, argv [][]byte) ([][]byte, error) {
	refs, _ := cmd.LocateKeys(nil, argv)
	var replaced [][]byte
	for _, ref := range refs {
		switch key := argv[ref.At]; {
		case !m.has(db, key):
		case ref.Use&command.KeyOW != 0 || ref.At == 1 && slices.Contains([]string{"set", "getset", "sinterstore"}, cmd.FullName):
			replaced = append(replaced, key)
		default:
			return argv, m.mark(db, fromMarked, engine.WrittenKeys(cmd, argv)...)
		}
	}
	if cmd.FullName == "sort" && hasWord(argv[2:], "by", "get") { // it reads keys that it does not name
		return argv, m.mark(db, fromMarked, engine.WrittenKeys(cmd, argv)...)
	}
	if len(replaced) == 0 {
		return argv, nil
	}
	argv, whole := unconditional(cmd, argv)
	for _, key := range replaced {
		if whole {
			m.clear(db, key)
		}
	}
	return argv, nil
}

// unconditional returns a command that replaces its keys whatever they hold, as it did on the primary.
// whole is false if something of them may remain.
func unconditional(cmd *command.Command, argv [][]byte) (_ [][]byte, whole bool) {
	switch cmd.FullName {
	case "setnx", "getset":
		return append(words("set"), argv[1:]...), true
	case "msetnx":
		return append(words("mset"), argv[1:]...), true
	case "restore":
		return append(argv, []byte("replace")), true
	case "msetex":
		return argv, !hasWord(argv, "nx", "xx", "keepttl")
	case "set":
		plain := slices.Clone(argv[:3])
		for rest := argv[3:]; len(rest) > 0; rest = rest[1:] {
			if hasWord(rest[:1], "ifeq", "ifne", "ifdeq", "ifdne") && len(rest) > 1 {
				rest = rest[1:]
			} else if !hasWord(rest[:1], "nx", "xx", "get") {
				plain = append(plain, rest[0])
			}
		}
		return plain, !hasWord(plain[3:], "keepttl")
	}
	return argv, true
}

func hasWord(args [][]byte, words ...string) bool {
	return slices.ContainsFunc(args, func(arg []byte) bool {
		return slices.ContainsFunc(words, func(word string) bool { return command.IsWord(arg, word) })
	})
}
