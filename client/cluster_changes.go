package client

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/text/timespec"
)

// A position holds a server's cursor for each range. A cursor from a range's old owner is valid
// at its new owner, so a position does not depend on who owns what. As a Cursor it is
//
//	0-5503=c1-…;5504-8191,12288-16383=c1-…;8192-12287=c1-…
//
// or, if all ranges are at one cursor, just that.
type position [slot.Ranges]Cursor

// A group is ranges that are at one cursor, and can be asked about in one request.
type group struct {
	ranges slot.Set
	at     Cursor
}

func (p *position) advance(g group) {
	for r := range g.ranges.Each() {
		p[r] = g.at
	}
}

func (p *position) groups(of slot.Set) (groups []group) {
	for r := range of.Each() {
		i := slices.IndexFunc(groups, func(g group) bool { return g.at == p[r] })
		if i < 0 {
			i, groups = len(groups), append(groups, group{at: p[r]})
		}
		groups[i].ranges = groups[i].ranges.With(r)
	}
	return groups
}

func (p *position) cursor() Cursor {
	var parts []string
	for _, g := range p.groups(slot.Every()) {
		if g.ranges == slot.Every() {
			return g.at
		}
		parts = append(parts, g.ranges.String()+"="+string(g.at))
	}
	return Cursor(strings.Join(parts, ";"))
}

var errBadCursor = errors.New("yore: invalid cursor: pass one that Changes gave, unchanged")

func parsePosition(cursor Cursor) (p position, err error) {
	if !strings.Contains(string(cursor), "=") {
		p.advance(group{slot.Every(), cursor})
		return p, nil
	}
	for part := range strings.SplitSeq(string(cursor), ";") {
		var ranges slot.Set
		slots, at, _ := strings.Cut(part, "=")
		if ranges.UnmarshalText([]byte(slots)) != nil {
			return p, errBadCursor
		}
		p.advance(group{ranges, Cursor(at)})
	}
	if slices.Contains(p[:], "") || p.cursor() != cursor {
		return p, errBadCursor
	}
	return p, nil
}

// A mergedFeed merges the shards' feeds.
type mergedFeed struct {
	*cluster
	options ChangesOptions
	at      position // follows what has been yielded
	yield   func(Page, error) bool
}

// A feedResult is a page of one group, or the error that ended a shard's feed.
type feedResult struct {
	group
	entries []Entry
	err     error
}

var (
	errRegroup = errors.New("ranges have moved")
	errDone    = errors.New("no more pages are wanted")
)

func (c *cluster) changes(ctx context.Context, after Cursor, o ChangesOptions, yield func(Page, error) bool) {
	f := mergedFeed{cluster: c, options: o, yield: yield}
	start, err := c.resolveTime(ctx, after)
	if err == nil {
		f.at, err = parsePosition(start)
	}
	if err != nil {
		yield(Page{Cursor: after}, err)
		return
	}
	for attempt := 0; ; attempt++ {
		shards, err := c.shards(ctx)
		if err == nil {
			attempt, err = 0, f.merge(ctx, shards)
		}
		if errors.Is(err, errRegroup) {
			continue
		}
		if err = c.prepareRetry(ctx, err, attempt); err != nil {
			if !errors.Is(err, errDone) {
				yield(Page{Cursor: f.at.cursor()}, err)
			}
			return
		}
	}
}

// resolveTime turns a time such as "now" into one that is the same whenever a shard is first asked.
func (c *cluster) resolveTime(ctx context.Context, at Cursor) (Cursor, error) {
	if !strings.EqualFold(string(at), "now") && !strings.HasPrefix(string(at), "-") {
		return at, nil
	}
	now, err := c.now(ctx)
	if err != nil {
		return at, err
	}
	t, err := timespec.Parse([]byte(at), now.UnixNano())
	return After(time.Unix(0, t)), err
}

// merge yields pages for as long as the ranges are divided as they are. Pages that were
// fetched and not yielded are dropped, and have not moved f.at.
func (f *mergedFeed) merge(ctx context.Context, shards []shard) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	asking, stop := context.WithCancel(ctx)
	defer stop()
	answers := make(chan feedResult)
	send := func(a feedResult) {
		select {
		case answers <- a:
		case <-asking.Done():
		}
	}
	for _, s := range shards {
		t := shardFeed{cluster: f.cluster, shard: s, at: f.at, send: send}
		t.feed = feed{ChangesOptions: f.options, block: maxBlock}
		wg.Go(func() { send(feedResult{err: t.run(asking)}) })
	}
	for running := len(shards); running > 0 && ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case a := <-answers:
			if errors.Is(a.err, errDone) {
				running--
			} else if a.err != nil {
				return a.err
			} else if f.at.advance(a.group); !f.yield(Page{a.entries, f.at.cursor()}, nil) {
				return errDone
			}
		}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return errDone
}

// A shardFeed follows one shard, over one connection.
type shardFeed struct {
	cluster *cluster
	shard   shard
	feed    feed
	at      position // follows what has been sent
	send    func(feedResult)
}

// pollInterval is the pause between rounds of requests that cannot wait on the server.
const pollInterval = 20 * time.Millisecond

// run retries through elections by itself, so that one shard's failure delays no other.
func (t *shardFeed) run(ctx context.Context) error {
	for failures := 0; ctx.Err() == nil; {
		err := t.round(ctx)
		if err == nil {
			failures = 0
			continue
		}
		t.feed.learnFrom(err)
		if err := t.cluster.prepareRetry(ctx, err, failures); err != nil {
			return err
		}
		failures++
		if shards, err := t.cluster.shards(ctx); err == nil {
			i := slices.IndexFunc(shards, func(s shard) bool { return s.ranges == t.shard.ranges })
			if i < 0 {
				return errRegroup
			}
			t.shard = shards[i]
		}
	}
	return ctx.Err()
}

// round asks once for each group. After a move a shard has several, and none may wait on
// the server; they become one when all have reached the end of its log.
func (t *shardFeed) round(ctx context.Context) error {
	groups, idle := t.at.groups(t.shard.ranges), true
	for _, g := range groups {
		f := t.feed
		f.Client, f.at, f.slots, f.NoWait = t.shard.Client, g.at, g.ranges.String(), f.NoWait || len(groups) > 1
		page, err := f.ask(ctx)
		if err != nil {
			return err
		}
		for i := range page.Entries {
			if e := &page.Entries[i]; e.Command == "flushdb" && e.Slots == "" && g.ranges != slot.Every() {
				e.Slots = f.slots
			}
		}
		if idle = idle && len(page.Entries) == 0; len(page.Entries) > 0 || page.Cursor != g.at {
			g.at = page.Cursor
			t.at.advance(g)
			t.send(feedResult{group: g, entries: page.Entries})
		}
	}
	switch {
	case idle && t.feed.NoWait:
		return errDone
	case idle && len(groups) > 1:
		return backOff(ctx, pollInterval, 1)
	}
	return nil
}
