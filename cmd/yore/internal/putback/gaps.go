package putback

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/internal/types/kv"
)

// A Span is a time in which Yore did not see the primary's writes one by one.
type Span struct{ From, To time.Time }

// Gaps are what Yore does not know of its primary, by its INFO.
type Gaps struct {
	Unseen      []Span // oldest first
	NotFollowed int64  // keys

	listed map[string]bool // the first of those keys, as INFO spells them
}

func (r replication) gaps() Gaps {
	g := Gaps{NotFollowed: r.number("keys_not_followed"), listed: make(map[string]bool)}
	for i := range int(r.number("unseen_spans")) {
		from, to, _ := strings.Cut(strings.TrimPrefix(r["unseen_span"+strconv.Itoa(i)], "from="), ",to=")
		start, errFrom := time.Parse(time.RFC3339Nano, from)
		end, errTo := time.Parse(time.RFC3339Nano, to)
		if errFrom == nil && errTo == nil {
			g.Unseen = append(g.Unseen, Span{start, end})
		}
	}
	for field, key := range r {
		if strings.HasPrefix(field, "key_not_followed") {
			g.listed[key] = true
		}
	}
	return g
}

// lists reports whether INFO names a key as not followed. It names a long key by its start.
func (g *Gaps) lists(db int, key []byte) bool {
	return len(g.listed) > 0 && g.listed[fmt.Sprintf("db=%d,key=%.200q", db, key)]
}

// listsAll reports whether every other key is followed.
func (g *Gaps) listsAll() bool { return int64(len(g.listed)) >= g.NotFollowed }

// FirstCopy returns when Yore finished its first copy of the primary, if that wrote any of the
// selected keys after from and up to to. Otherwise it returns the zero time. Before that copy, Yore's
// past is not the primary's: going back there would delete the primary's keys.
func (l *Link) FirstCopy(ctx context.Context, past *client.Client, from, to time.Time, o client.ActivityOptions) (end time.Time, err error) {
	if l.Mismatch != "" || o.Command != "" && !strings.EqualFold(o.Command, kv.FullCopy) {
		return end, nil
	}
	o.By, o.Command = "command", kv.FullCopy
	search := func(until time.Time) {
		if err != nil || !until.After(from) {
			return
		}
		var rows []client.ActivityRow
		if rows, err = past.Activity(ctx, from, until, o); len(rows) > 0 {
			end = rows[0].Last
		}
	}
	// Every later copy lies in an unseen span.
	for _, span := range l.Gaps.Unseen {
		if span.To.After(from) && span.From.Before(to) {
			search(span.From)
			from = span.To
		}
	}
	search(to)
	return end, err
}
