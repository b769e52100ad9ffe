package putback

import (
	"errors"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/cmd/yore/internal/transfer"
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
)

// maxNamed is how many keys of each sort an Outcome names.
const maxNamed = 10

// A Key is a key and its database.
type Key struct {
	DB   int
	Name string
}

// An Outcome counts what became of the keys, or in a dry run what would.
type Outcome struct {
	Restored, Deleted int64
	First             []Key // that were restored or deleted

	Expired int64 // whose earlier deadline has passed, so that they stay absent

	Skipped      int64   // that were left alone
	FirstSkipped []error // each names a key and the reason

	// OnProgress, if set, is called after each batch of keys.
	OnProgress func()
}

// Keys returns how many changed.
func (o *Outcome) Keys() int64 { return o.Restored + o.Deleted }

func (o *Outcome) wrote(db int, e *kv.Entry) {
	if e.Exists() {
		o.Restored++
	} else {
		o.Deleted++
	}
	if len(o.First) < maxNamed {
		o.First = append(o.First, Key{db, string(e.Key)})
	}
}

func (o *Outcome) skip(db int, key []byte, reason error) {
	if o.Skipped++; len(o.FirstSkipped) < maxNamed {
		o.FirstSkipped = append(o.FirstSkipped, transfer.KeyError(db, key, reason))
	}
}

// failed takes a server's error about a key. It skips the key if the others can go on, and
// otherwise returns the error.
func (o *Outcome) failed(s *transfer.Server, db int, key []byte, err error) error {
	_, unreadable := errors.AsType[*rdb.Fault](err)
	switch {
	case redis.HasErrorPrefix(err, "MOVED "), redis.HasErrorPrefix(err, "ASK "):
		o.skip(db, key, errOtherShard)
	case unreadable, errors.Is(err, rdb.ErrFooter), redis.HasErrorPrefix(err, "Bad data format"):
		o.skip(db, key, err)
	default:
		return transfer.KeyError(db, key, s.Failure(err))
	}
	return nil
}

func (o *Outcome) progress() {
	if o.OnProgress != nil {
		o.OnProgress()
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
