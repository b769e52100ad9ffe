package httpapi

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"net/http"
	"slices"
	"strconv"

	"github.com/yoredb/yore/internal/text/timespec"
)

// A position is how far a listing has come. SCAN takes its count as a hint, so a
// page may end inside a batch. The next page then scans that batch again, and passes
// over the keys that rank low enough to have been sent. That is sound only if the
// batch ends where it did; if writes have moved its end, it is sent whole. So a key
// may come twice, but none that exists throughout is missed.
type position struct {
	At    int64  // the time that is listed, so that "-5m" stands still between pages
	Start uint64 // SCAN's cursor

	// Of a batch that is partly sent.
	Count uint64 // as it was asked for, or 0 if there is no such batch
	End   uint64
	Rank  uint64 // the lowest that was not sent
}

// maxBatch bounds how long one SCAN keeps writers out.
const maxBatch = 1000

// rank orders the keys of a batch by something of a fixed size, which nobody can make collide.
func rank(key []byte) uint64 {
	sum := sha256.Sum256(key)
	return binary.BigEndian.Uint64(sum[:])
}

func (p *position) String() string {
	packed, _ := binary.Append(nil, binary.BigEndian, p) // fails only for a type with no fixed size
	return base64.RawURLEncoding.EncodeToString(packed)
}

// position reads where a request starts.
func (x *exchange) position() (p position, err error) {
	if x.query.Has("at") {
		if p.At, err = timespec.Parse([]byte(x.time("at")), x.session.Now()); err != nil {
			return p, fieldError("at:", err)
		}
	}
	if cursor := x.query.Get("cursor"); cursor != "" {
		packed, _ := base64.RawURLEncoding.DecodeString(cursor)
		if _, err := binary.Decode(packed, binary.BigEndian, &p); err != nil || p.String() != cursor || p.Count > maxBatch {
			return p, errForeignCursor
		}
	}
	return p, nil
}

func listKeys(x *exchange) error {
	limit, err := x.limit()
	if err != nil {
		return err
	}
	p, err := x.position()
	if err != nil {
		return err
	}
	keys, more, err := x.page(&p, limit)
	if err != nil {
		return err
	}
	slices.SortFunc(keys, bytes.Compare)
	out := append(x.buf, `{"keys":[`...)
	for _, key := range keys {
		out = x.appendBytes(comma(x.spill(out)), key)
	}
	out = strconv.AppendInt(append(out, `],"size":`...), int64(len(keys)), 10)
	if more {
		out = x.appendField(out, "cursor", []byte(p.String()))
	}
	return x.send(http.StatusOK, append(out, '}'))
}

// page moves p on by up to limit keys. Its batches start small and grow, so that one
// which is cut is seldom large, and a rare match still takes few of them.
func (x *exchange) page(p *position, limit int) (keys [][]byte, more bool, err error) {
	for count := uint64(min(limit, maxBatch)); ; count = min(2*count, maxBatch) {
		asked := cmp.Or(p.Count, count)
		batch, end, err := x.scan(p, asked)
		if err != nil {
			return nil, false, err
		}
		if p.Count != 0 && end != p.End {
			*p = position{At: p.At, Start: p.Start}
			continue
		}
		if p.Count != 0 {
			batch = slices.DeleteFunc(batch, func(key []byte) bool { return rank(key) < p.Rank })
		}
		if room := limit - len(keys); len(batch) > room {
			slices.SortFunc(batch, func(a, b []byte) int { return cmp.Compare(rank(a), rank(b)) })
			p.Count, p.End, p.Rank = asked, end, rank(batch[room])
			return append(keys, batch[:room]...), true, nil
		}
		keys, *p = append(keys, batch...), position{At: p.At, Start: end}
		if more = end != 0; !more || x.client.Left() {
			return keys, more, nil
		}
	}
}

// scan returns copies of one batch of keys, and the cursor that follows it.
func (x *exchange) scan(p *position, count uint64) (keys [][]byte, end uint64, err error) {
	args := argv("SCAN", strconv.FormatUint(p.Start, 10), "COUNT", strconv.FormatUint(count, 10))
	if match := x.query.Get("match"); match != "" {
		args = append(args, argv("MATCH", match)...)
	}
	if p.At != timespec.Horizon {
		args = append(argv("ASOF", timespec.Format(p.At)), args...)
	} else if x.query.Has("at") {
		args = append(argv("ASOF", "0"), args...)
	}
	r, err := x.do(args...)
	if err != nil {
		return nil, 0, err
	}
	r.length()
	end, err = strconv.ParseUint(string(r.text()), 10, 64)
	for range r.length() {
		keys = append(keys, bytes.Clone(r.text()))
	}
	return keys, end, err
}
