package putback

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
)

// A batch of writes ends when it has reached either limit.
const (
	batchKeys = 512
	batchSize = 4 << 20
)

// A write takes a key on the primary from the state that Yore has to another.
type write struct {
	wanted, expected kv.Entry
	script
}

// newWrite returns an error if the key has to be skipped.
func (l *Link) newWrite(db int, wanted, expected kv.Entry) (*write, error) {
	if l.Gaps.lists(db, wanted.Key) {
		return nil, errNotFollowed
	}
	s, err := l.dialect.scriptFor(&wanted)
	return &write{wanted, expected, s}, err
}

// decodeState takes a payload of DUMP, or nil for a key that is absent.
func decodeState(key string, payload *string, deadline int64) (e kv.Entry, err error) {
	if e.Key = []byte(key); payload != nil {
		e.Deadline = deadline
		e.Kind, e.Value, err = rdb.Restore([]byte(*payload))
	}
	return e, err
}

// keepExpected reads the keys from the primary, after whatever else the pipeline holds. It returns the
// writes whose keys are as expected, and skips the others for a reason.
func (l *Link) keepExpected(ctx context.Context, pipe redis.Pipeliner, db int, writes []*write, outcome *Outcome, reason error) (kept []*write, err error) {
	expiry := "PEXPIRETIME"
	if l.dialect.redis6 {
		expiry = "PTTL"
	}
	replies := make([][2]*redis.Cmd, len(writes))
	for i, w := range writes {
		replies[i] = [2]*redis.Cmd{pipe.Do(ctx, "DUMP", w.wanted.Key), pipe.Do(ctx, expiry, w.wanted.Key)}
	}
	if err := run(ctx, l.primary, pipe); err != nil {
		return nil, err
	}
	for i, w := range writes {
		switch found, err := l.dialect.stateIn(replies[i][0], replies[i][1]); {
		case err != nil:
			if err := outcome.failed(l.primary, db, w.wanted.Key, err); err != nil {
				return nil, err
			}
		case !l.dialect.agree(found, w.expected, time.Now()):
			outcome.skip(db, w.wanted.Key, reason)
		default:
			kept = append(kept, w)
		}
	}
	return kept, nil
}

// stateIn returns a key's state, without its name, from the primary's replies about it.
func (d dialect) stateIn(dump, expiry *redis.Cmd) (kv.Entry, error) {
	payload, err := dump.Text()
	if errors.Is(err, redis.Nil) {
		return kv.Entry{}, nil
	} else if err != nil {
		return kv.Entry{}, err
	}
	deadline, err := expiry.Int64()
	if err != nil {
		return kv.Entry{}, err
	}
	if d.redis6 && deadline >= 0 {
		deadline += time.Now().UnixMilli()
	}
	return decodeState("", &payload, max(deadline, 0))
}
