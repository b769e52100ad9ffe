package differential

import (
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// A comparison is a named way to allow a difference that Redis itself leaves
// open. Errors are always compared exactly.
type comparison struct {
	name string

	// ask, if set, replaces sending the command once.
	ask func(p peer, args []string) wiretest.Reply
	// same, if set, replaces equality.
	same func(redis, yore wiretest.Reply) bool
}

var exact = &comparison{name: "exact"}

func (c *comparison) send(p peer, args []string) wiretest.Reply {
	if c.ask != nil {
		return c.ask(p, args)
	}
	return p.do(args...)
}

func (c *comparison) accepts(redis, yore wiretest.Reply) bool {
	if c.same == nil || redis.IsError() || yore.IsError() {
		return equal(redis, yore)
	}
	return c.same(redis, yore)
}

func equal(a, b wiretest.Reply) bool {
	return a.Kind == b.Kind && a.Text == b.Text && slices.EqualFunc(a.Elems, b.Elems, equal)
}

// unordered allows members to come in any order.
var unordered = &comparison{name: "unordered", same: func(a, b wiretest.Reply) bool {
	return equal(sorted(a, 1), sorted(b, 1))
}}

// unorderedPairs allows the pairs of a map, or of a flat array, to come in any order.
var unorderedPairs = &comparison{name: "unordered-pairs", same: func(a, b wiretest.Reply) bool {
	return equal(sorted(a, 2), sorted(b, 2))
}}

// sameShape compares types and lengths only, for clocks, ids and prose.
var sameShape = &comparison{name: "same-shape", same: shapesMatch}

func shapesMatch(a, b wiretest.Reply) bool {
	return a.Kind == b.Kind && slices.EqualFunc(a.Elems, b.Elems, shapesMatch)
}

// sorted orders r's members in groups of the given size.
func sorted(r wiretest.Reply, size int) wiretest.Reply {
	groups := slices.SortedFunc(slices.Chunk(r.Elems, size), func(a, b []wiretest.Reply) int {
		return strings.Compare(a[0].String(), b[0].String())
	})
	r.Elems = slices.Concat(groups...)
	return r
}

// wholeScan follows a cursor, at the given place in the command, to its end.
// It compares the set of groups of members seen: page sizes, cursors and
// repeats are each server's own business.
func wholeScan(cursorAt, groupSize int) *comparison {
	return &comparison{name: "whole-scan", ask: func(p peer, args []string) wiretest.Reply {
		page := p.do(args...)
		if len(page.Elems) != 2 || page.Elems[0].Kind != wiretest.Bulk {
			return page
		}
		all := wiretest.Reply{Kind: page.Elems[1].Kind}
		if args[cursorAt] != "0" {
			return all // where an invented cursor leads is undefined
		}
		args = slices.Clone(args)
		seen := map[string]bool{}
		for range 100_000 {
			for group := range slices.Chunk(page.Elems[1].Elems, groupSize) {
				if !seen[group[0].Text] {
					seen[group[0].Text] = true
					all.Elems = append(all.Elems, group...)
				}
			}
			if args[cursorAt] = page.Elems[0].Text; args[cursorAt] == "0" {
				return sorted(all, groupSize)
			}
			if page = p.do(args...); len(page.Elems) != 2 {
				return page
			}
		}
		return wiretest.Reply{Kind: wiretest.Error, Text: "the scan did not end"}
	}}
}
