package store

import (
	"cmp"
	"errors"
	"math"
	"time"

	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// KeepTTL has Set leave a key's deadline as it is.
const KeepTTL time.Duration = -1

var (
	errEnded    = errors.New("the transaction has ended")
	errReadOnly = errors.New("a View cannot write: use Update")
)

// An Entry is one version of a key.
type Entry struct {
	Value   []byte // nil unless it is a string
	Version uint64
	Updated time.Time // when this version was committed
	Expires time.Time // zero if it has no deadline
	Deleted bool      // it is a tombstone, which only History gives
}

func entryOf(m kv.Meta, value []byte) Entry {
	e := Entry{Version: m.Version, Updated: time.Unix(0, m.Updated)}
	if m.Kind == kv.String {
		e.Value = append([]byte{}, value...)
	}
	if m.Deadline != 0 {
		e.Expires = time.UnixMilli(m.Deadline)
	}
	return e
}

// A Tx sees the store at one time, with no other transaction in between. It belongs to the
// function that it is passed to, which must not use the DB in any other way.
type Tx struct {
	tx     *keyspace.Tx // nil once it has ended
	writes bool
}

// Update runs fn, commits what it changed, and returns when that is as durable as the
// setting appendfsync asks. As in Redis there is no rollback: changes made before fn
// returns an error are kept, so check first and write last.
func (d *DB) Update(fn func(*Tx) error) error { return d.db.Update(wrap(fn, true)) }

// View is Update for a function that only reads.
func (d *DB) View(fn func(*Tx) error) error { return d.db.View(wrap(fn, false)) }

func wrap(fn func(*Tx) error, writes bool) func(*keyspace.Tx) error {
	return func(inner *keyspace.Tx) error {
		tx := &Tx{inner, writes}
		defer func() { tx.tx = nil }()
		return fn(tx)
	}
}

func (t *Tx) allows(write bool) error {
	switch {
	case t.tx == nil:
		return errEnded
	case write && !t.writes:
		return errReadOnly
	}
	return nil
}

// Get returns the string at a key. To compare and swap, check its Version and then Set.
func (t *Tx) Get(key string) (Entry, error) {
	if err := t.allows(false); err != nil {
		return Entry{}, err
	}
	value, found, err := t.tx.Get([]byte(key))
	if err == nil && !found {
		err = ErrNotFound
	}
	if err != nil {
		return Entry{}, err
	}
	m, _ := t.tx.Inspect([]byte(key))
	m.Updated = cmp.Or(m.Updated, t.tx.Now()) // if this transaction wrote it
	return entryOf(m, value), nil
}

// Set makes a key a string, whatever it was, and returns its new version. ttl is how long
// it lives, in whole milliseconds, or 0 for the setting default-ttl, or KeepTTL.
func (t *Tx) Set(key string, value []byte, ttl time.Duration) (version uint64, err error) {
	if err := t.allows(true); err != nil {
		return 0, err
	}
	deadline := kv.NoDeadline
	switch {
	case ttl == KeepTTL:
		deadline = kv.KeepDeadline
	case ttl < 0:
		return 0, errors.New("a TTL cannot be negative")
	case ttl > 0:
		deadline = t.tx.Now()/int64(time.Millisecond) + max(ttl.Milliseconds(), 1)
	}
	name := []byte(key)
	// Each write is judged by the limits, as a command of its own would be.
	request := kv.Request{Command: "set", Access: kv.Grow, Keys: [][]byte{name}, Size: len(key) + len(value)}
	if err := t.tx.Begin(&request); err != nil {
		return 0, err
	}
	if err := t.tx.CheckMemory(); err != nil {
		return 0, err
	}
	return t.tx.Set(name, value, deadline)
}

// Delete removes a key of any type, and reports whether there was one.
func (t *Tx) Delete(key string) (bool, error) {
	if err := t.allows(true); err != nil {
		return false, err
	}
	if err := t.tx.Begin(&kv.Request{Command: "del", Access: kv.Write, Size: len(key)}); err != nil {
		return false, err
	}
	return t.tx.Delete([]byte(key)) != 0, nil
}

// Keys returns the keys that match a pattern as KEYS takes, in no order. It looks at every key.
func (t *Tx) Keys(pattern string) (keys []string, err error) {
	if err := t.allows(false); err != nil {
		return nil, err
	}
	match := []byte(pattern)
	t.tx.Scan(0, math.MaxInt, func(key []byte, _ kv.Kind) {
		if pattern == "*" || glob.Match(match, key) {
			keys = append(keys, string(key))
		}
	})
	return keys, nil
}
