package server

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// compareDiff pages through DIFF, at times across a restart, and checks it against ASOF.
func (w *world) compareDiff() {
	from, kept := w.someMoment()
	later := w.moments[slices.IndexFunc(w.moments, func(m moment) bool { return m.time == from.time }):]
	to := later[w.rng.IntN(min(len(later), []int{5, 50, 500}[w.rng.IntN(3)]))]
	if !kept {
		w.expectTooOld("DIFF", from.time, to.time)
		return
	}
	entries := map[string]wiretest.Reply{}
	for cursor, more := "0", true; more; more = cursor != "0" {
		reply := w.ask("DIFF", from.time, to.time, "CURSOR", cursor, "COUNT", strconv.Itoa(1+w.rng.IntN(4)), "WITHVALUES")
		if cursor != "0" && strings.HasPrefix(reply.Text, "TOOOLD") && from.time < w.ask("STATS").Field("horizon").Text {
			return // the restart trimmed the history
		}
		if reply.IsError() {
			w.t.Fatalf("DIFF answered %v", reply)
		}
		for _, entry := range reply.Elems[1].Elems {
			if _, twice := entries[entry.Field("key").Text]; twice {
				w.t.Fatalf("%v came twice", entry)
			}
			entries[entry.Field("key").Text] = entry
		}
		if cursor = reply.Elems[0].Text; cursor != "0" && w.rng.IntN(40) == 0 {
			w.restart(true)
		}
	}
	if from.time < w.ask("STATS").Field("horizon").Text {
		return
	}
	for _, key := range w.keys {
		w.compareDiffEntry(key, from.time, to.time, entries)
	}
}

func (w *world) compareDiffEntry(key, from, to string, entries map[string]wiretest.Reply) {
	before, after := w.elementsAt(from, key), w.elementsAt(to, key)
	entry, listed := entries[key]
	if listed != !before.equal(after) {
		w.t.Fatalf("DIFF %s %s has %.300v for %s, which went from\n%.300v to\n%.300v", from, to, entry, key, before, after)
	}
	if !listed {
		return
	}
	change := "changed"
	if before.kind == "none" {
		change = "added"
	} else if after.kind == "none" {
		change = "removed"
	}
	got := before.apply(entry)
	if entry.Field("change").Text != change || !maps.Equal(got, after.elements) {
		w.t.Fatalf("%.600v turns\n%.300q into\n%.300q, not\n%.300q", entry, before.elements, got, after.elements)
	}
}

// A keyElements is a key in the terms of DIFF. A string is one element with no name.
type keyElements struct {
	kind, groups string
	deadline     int64
	elements     map[string]string
}

func (k keyElements) equal(other keyElements) bool {
	return k.kind == other.kind && k.groups == other.groups && k.deadline == other.deadline && maps.Equal(k.elements, other.elements)
}

func (w *world) elementsAt(t, key string) keyElements {
	asOf := func(args ...string) wiretest.Reply { return w.ask(append([]string{"ASOF", t}, args...)...) }
	k := keyElements{kind: asOf("TYPE", key).Text, deadline: asOf("PEXPIRETIME", key).Int, elements: map[string]string{}}
	var pairs []string
	switch k.kind {
	case "string":
		pairs = []string{"", asOf("GET", key).Text}
	case "hash":
		pairs = asOf("HGETALL", key).Texts()
	case "zset":
		for pair := range slices.Chunk(asOf("ZRANGE", key, "0", "-1", "WITHSCORES").Texts(), 2) {
			pairs = append(pairs, pair[0], shortestFloat(pair[1]))
		}
	case "set":
		for _, member := range asOf("SMEMBERS", key).Texts() {
			pairs = append(pairs, member, "1")
		}
	case "list":
		for i, item := range asOf("LRANGE", key, "0", "-1").Texts() {
			pairs = append(pairs, strconv.Itoa(i), item)
		}
	case "stream":
		for _, entry := range asOf("XRANGE", key, "-", "+").Elems {
			pairs = append(pairs, entry.Elems[0].Text, strconv.Itoa(len(entry.Elems[1].Elems)))
		}
		full := asOf("XINFO", "STREAM", key, "FULL", "COUNT", "0")
		for _, field := range []string{"groups", "last-generated-id", "entries-added"} {
			k.groups += full.Field(field).String()
		}
	}
	for pair := range slices.Chunk(pairs, 2) {
		k.elements[pair[0]] = pair[1]
	}
	return k
}

func shortestFloat(text string) string {
	f, _ := strconv.ParseFloat(text, 64)
	return strconv.FormatFloat(f, 'f', -1, 64)
}

// apply returns the elements that an entry of DIFF says the key has afterwards.
func (k keyElements) apply(entry wiretest.Reply) map[string]string {
	kind, elements := entry.Field("type").Text, maps.Clone(k.elements)
	if kind == "string" && entry.Field("change").Text != "removed" {
		return map[string]string{"": entry.Field("after").Text}
	}
	if k.kind == "string" {
		clear(elements)
	}
	added := map[string]string{}
	for _, e := range entry.Field("elements").Elems {
		name := e.Field("element").Text
		if before := e.Field("before"); !before.IsNull() && (k.kind == "stream" || before.Text == elements[name]) {
			delete(elements, name)
		}
		if after := e.Field("after"); !after.IsNull() && kind == "stream" {
			var words []any
			_ = json.Unmarshal([]byte(after.Text), &words) // a failure shows as a count of 0
			added[name] = strconv.Itoa(len(words))
		} else if !after.IsNull() {
			added[name] = after.Text
		}
	}
	if kind != "list" {
		maps.Copy(elements, added)
		return elements
	}
	// The items that stay fill the positions that no added item has.
	next := 0
	for i := range len(k.elements) {
		if item, stays := elements[strconv.Itoa(i)]; stays {
			for _, taken := added[strconv.Itoa(next)]; taken; _, taken = added[strconv.Itoa(next)] {
				next++
			}
			added[strconv.Itoa(next)] = item
		}
	}
	return added
}

func TestDiffCursorPinsItsTimes(t *testing.T) {
	r := startRig(t, map[string]string{"history-retention": "1h"})
	c := r.dial()
	r.fake.Clock.Advance(time.Minute)
	do(t, c, "MSET", "a", "1", "b", "1")
	cursor := do(t, c, "DIFF", "-10s", "2040-01-01T00:00:00Z", "COUNT", "1").Elems[0].Text

	r.fake.Clock.Advance(time.Minute)
	do(t, c, "MSET", "b", "2", "c", "2")
	r.direct("restart", nil)
	r.start()
	c = r.dial()
	nextPage := []string{"DIFF", "-10s", "2040-01-01T00:00:00Z", "CURSOR", cursor, "WITHVALUES"}
	expect(t, c, `["0", [["key", "b", "change", "added", "type", "string", "before", (nil), "after", "1"]]]`, nextPage...)
	for _, damaged := range []string{cursor[:len(cursor)-1], cursor + "A", cursor[:5] + "_" + cursor[6:], cursor[3:]} {
		expect(t, c, "(error) ERR invalid cursor: pass one that DIFF gave, unchanged, or 0", "DIFF", "0", "now", "CURSOR", damaged)
	}

	do(t, c, "SAVE")
	r.fake.Clock.Advance(3 * time.Hour)
	r.db.Maintain()
	if reply := do(t, c, nextPage...); !strings.HasPrefix(reply.Text, "TOOOLD") {
		t.Fatalf("a cursor from before the horizon gave %v", reply)
	}
}

func TestDiffLimitsTheElementsOfAKey(t *testing.T) {
	c := startRig(t, nil).dial()
	do(t, c, "EVAL", "for i = 1, 2500 do redis.call('SADD', KEYS[1], 10000 + i) end", "1", "s")
	entry := do(t, c, "DIFF", "0", "now", "WITHVALUES").Elems[1].Elems[0]
	elements := entry.Field("elements").Elems
	if len(elements) != 1000 || elements[999].Field("element").Text != "11000" || entry.Field("more_elements").Int != 1500 {
		t.Fatalf("%d elements and %v more; want the first 1000 and 1500 more", len(elements), entry.Field("more_elements"))
	}
}
