package putback

import (
	"errors"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/cmd/yore/internal/transfer"
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
)

// maxNamed is how many keys of each sort a Tally names.
const maxNamed = 10

// A Key is a key and its database.
type Key struct {
	DB   int
	Name string
}

// A Tally counts what became of the keys, or in a dry run what would.
type Tally struct {
	Restored, Deleted int64
	First             []Key // that were restored or deleted

	Expired int64 // whose earlier deadline has passed, so that they stay absent

	Skipped      int64   // that were left alone
	FirstSkipped []error // each names a key and the reason

	// OnProgress, if set, is called after each batch of keys.
	OnProgress func()
}

// Keys returns how many changed.
func (t *Tally) Keys() int64 { return t.Restored + t.Deleted }

func (t *Tally) wrote(db int, e *kv.Entry) {
	if e.Exists() {
		t.Restored++
	} else {
		t.Deleted++
	}
	if len(t.First) < maxNamed {
		t.First = append(t.First, Key{db, string(e.Key)})
	}
}

func (t *Tally) skip(db int, key []byte, reason error) {
	if t.Skipped++; len(t.FirstSkipped) < maxNamed {
		t.FirstSkipped = append(t.FirstSkipped, transfer.KeyError(db, key, reason))
	}
}

// failed takes a server's error about a key. It skips the key if the others can go on, and
// otherwise returns the error.
func (t *Tally) failed(s *transfer.Server, db int, key []byte, err error) error {
	_, unreadable := errors.AsType[*rdb.Fault](err)
	switch {
	case redis.HasErrorPrefix(err, "MOVED "), redis.HasErrorPrefix(err, "ASK "):
		t.skip(db, key, errOtherShard)
	case unreadable, errors.Is(err, rdb.ErrFooter), redis.HasErrorPrefix(err, "Bad data format"):
		t.skip(db, key, err)
	default:
		return transfer.KeyError(db, key, s.Failure(err))
	}
	return nil
}

func (t *Tally) progress() {
	if t.OnProgress != nil {
		t.OnProgress()
	}
}

// The reasons to skip a key.
var (
	errOtherShard  = errors.New("its slot has moved to another shard, or is moving")
	errNotFollowed = errors.New("it is not followed, so its past is not known")
	errUnlike      = errors.New("it differs from Yore's copy, and may be one of the keys that are not followed")
	errChanged     = errors.New("it has changed on the primary meanwhile")
	errTooLarge    = errors.New("it is too large for one transaction, by the server's client-query-buffer-limit")
)
