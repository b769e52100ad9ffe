package keycmd

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/internal/value/zset"
	"github.com/yoredb/yore/server/internal/command"
)

const (
	sortSyntax     = "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] [ALPHA]"
	sortCategories = command.ACLSet | command.ACLSortedSet | command.ACLList | command.ACLDangerous
)

// SortFamily holds SORT and SORT_RO.
var SortFamily = command.Family{Title: "Sorting", Group: "generic", ACL: sortCategories, Commands: []command.Command{
	{
		Name: "sort", Arity: -2, Since: "1.0.0", Run: sortCollection,
		Flags: command.Write | command.DenyOOM, Scope: command.WholeStore, OwnKeysSuffice: sortIsConfined,
		Keys:   []command.KeySpec{{Use: command.Reads, At: 1}, {Use: command.Reads}, {Use: command.Overwrites}},
		Locate: locateSortKeys, Event: command.ListEvent("sortstore").WithMisses(),
		Syntax:  sortSyntax + " [STORE destination:key]",
		Summary: "Sort a list, set or sorted set by its elements or by the keys that they name, and return or store the result.",
	},
	{
		Name: "sort_ro", Arity: -2, Since: "7.0.0", Run: sortCollection,
		Flags: command.ReadOnly, Scope: command.WholeStore, OwnKeysSuffice: sortIsConfined,
		Keys: []command.KeySpec{{Use: command.Reads, At: 1}, {Use: command.Reads}}, Locate: locateSortSource,
		Syntax: sortSyntax, Summary: "SORT without STORE.",
	},
}}

// maxSortStored bounds what GET patterns can make SORT store, since they multiply
// the data. Each element counts for its length and sortElementCost.
const maxSortStored, sortElementCost = 1 << 30, 24

const (
	errSortScore  command.Error = "ERR One or more scores can't be converted into double"
	errSortStored command.Error = "ERR the result of SORT with GET is too large to store: the limit is 1 GB"
)

// A sorting is the options of SORT.
type sorting struct {
	descending, alpha bool
	unsorted          bool
	offset, count     int64 // a negative count means all
	by                sortPattern
	gets              []sortPattern
	storeAt           int // where the destination is among the arguments, or 0

	memory command.WorkingMemory
}

// parseSorting reads the arguments, key included. With an error it returns the
// options before the bad one.
func parseSorting(args [][]byte, mayStore bool) (s sorting, err error) {
	s.count = -1
	for i := 1; i < len(args) && err == nil; i++ {
		switch word, left := args[i], len(args)-1-i; {
		case command.IsWord(word, "ASC"), command.IsWord(word, "DESC"):
			s.descending = command.IsWord(word, "DESC")
		case command.IsWord(word, "ALPHA"):
			s.alpha = true
		case command.IsWord(word, "LIMIT") && left >= 2:
			if s.offset, err = command.ParseInt(args[i+1]); err == nil {
				s.count, err = command.ParseInt(args[i+2])
			}
			i += 2
		case command.IsWord(word, "STORE") && left >= 1 && mayStore:
			i++
			s.storeAt = i
		case command.IsWord(word, "BY") && left >= 1:
			i++
			s.by = parseSortPattern(args[i])
			s.unsorted = s.unsorted || !s.by.namesKeys
		case command.IsWord(word, "GET") && left >= 1:
			i++
			s.gets = append(s.gets, parseSortPattern(args[i]))
		default:
			err = command.ErrSyntax
		}
	}
	return s, err
}

func locateSortSource(dst []command.KeyRef, _ [][]byte) ([]command.KeyRef, bool) {
	return append(dst, command.KeyRef{At: 1, Use: command.Reads}), true
}

func locateSortKeys(dst []command.KeyRef, argv [][]byte) ([]command.KeyRef, bool) {
	dst = append(dst, command.KeyRef{At: 1, Use: command.Reads})
	if s, _ := parseSorting(argv[1:], true); s.storeAt > 0 {
		dst = append(dst, command.KeyRef{At: 1 + s.storeAt, Use: command.Overwrites})
	}
	return dst, true
}

func sortIsConfined(args [][]byte) bool {
	s, _ := parseSorting(args, true)
	return !s.by.namesKeys && !slices.ContainsFunc(s.gets, func(p sortPattern) bool { return p.namesKeys })
}

// A sortItem is an element with what it is sorted by.
type sortItem struct {
	element []byte
	text    []byte  // for ALPHA
	score   float64 // for ALPHA, 1 if there is a text at all
}

// sortItemSize is the memory of a sortItem.
const sortItemSize = 56

func sortCollection(c *command.Call, args [][]byte) error {
	s, err := parseSorting(args, c.Cmd.Has(command.Write))
	if err = cmp.Or(s.authorize(c), err); err != nil {
		return err
	}
	s.memory = c.WorkingMemory()
	defer s.memory.Release()
	items, err := s.gather(c, args[0])
	if err != nil {
		return err
	}
	if !s.unsorted {
		if err := s.weigh(c, items); err != nil {
			return err
		}
		slices.SortStableFunc(items, s.compare)
		from, n := s.window(len(items))
		items = items[from:][:n]
	}
	if s.storeAt > 0 {
		return s.store(c, args[s.storeAt], items)
	}
	s.reply(c, items)
	return nil
}

// authorize refuses BY and GET patterns unless the user may read every key, because a pattern
// could name any.
func (s *sorting) authorize(c *command.Call) error {
	switch {
	case !s.by.namesKeys && len(s.gets) == 0, c.Caller.MayReadAllKeys():
		return nil
	case s.by.namesKeys:
		return command.Error("ERR BY option of SORT denied due to insufficient ACL permissions.")
	}
	return command.Error("ERR GET option of SORT denied due to insufficient ACL permissions.")
}

// window applies LIMIT to a number of elements.
func (s *sorting) window(length int) (from, n int) {
	from = int(min(max(s.offset, 0), int64(length)))
	if n = length - from; s.count >= 0 {
		n = int(min(s.count, int64(n)))
	}
	return from, n
}

// gather returns all of key's elements or, if they are not to be sorted, just
// those of the result.
func (s *sorting) gather(c *command.Call, key []byte) ([]sortItem, error) {
	kind, cell, _ := c.Tx.Peek(key)
	if kind != kv.None {
		c.Tx.Touch(key)
	}
	var g sortGatherer
	switch kind {
	case kv.None:
	case kv.List:
		l, from := list.Of(cell), list.Left
		if s.unsorted && s.descending {
			from = list.Right
		}
		g = s.gatherer(l.Len())
		for cur := l.From(from); g.wants(); {
			g.offer(cur.Next())
		}
	case kv.Set:
		// A set has no order of its own, and what is stored or given to a script should have one.
		if s.unsorted && (s.storeAt > 0 || c.Caller.InScript()) {
			s.unsorted, s.alpha, s.by = false, true, sortPattern{}
		}
		g = s.gatherer(set.Of(cell).Len())
		for member := range set.Of(cell).All() {
			if !g.offer(member) {
				break
			}
		}
	case kv.ZSet:
		z := zset.Of(cell)
		g = s.gatherer(z.Len())
		z.Walk(zset.Span{To: z.Len()}, s.unsorted && s.descending, func(member []byte, _ float64) bool { return g.offer(member) })
	default:
		return nil, kv.ErrWrongType
	}
	s.memory = g.memory
	return g.items, g.err
}

// A sortGatherer passes over some elements, then copies as many as it has room
// for: the lookup of a hash field gives the collection back to the store.
type sortGatherer struct {
	skip  int
	items []sortItem
	arena []byte

	memory command.WorkingMemory
	err    error // if it is set, no more is wanted
}

func (s *sorting) gatherer(length int) (g sortGatherer) {
	if s.unsorted {
		g.skip, length = s.window(length)
	}
	g.memory = s.memory
	if g.err = g.memory.Take(length * sortItemSize); g.err == nil {
		g.items = make([]sortItem, 0, length)
	}
	return g
}

func (g *sortGatherer) wants() bool { return len(g.items) < cap(g.items) && g.err == nil }

// offer reports whether more elements are wanted.
func (g *sortGatherer) offer(element []byte) bool {
	if g.skip > 0 {
		g.skip--
	} else if g.wants() {
		if len(element) > cap(g.arena)-len(g.arena) {
			size := max(len(element), min(2*cap(g.arena)+64, 64<<10))
			if g.err = g.memory.Take(size); g.err != nil {
				return false
			}
			g.arena = make([]byte, 0, size)
		}
		g.arena = append(g.arena, element...)
		g.items = append(g.items, sortItem{element: g.arena[len(g.arena)-len(element):]})
	}
	return g.wants()
}

// weigh finds what each item is sorted by.
func (s *sorting) weigh(c *command.Call, items []sortItem) error {
	for i := range items {
		item := &items[i]
		weight, found := item.element, true
		if s.by.namesKeys {
			weight, found = s.by.lookup(c, item.element)
		}
		switch {
		case !found:
		case s.alpha && s.storeAt > 0:
			item.text, item.score = weight, 1
		case s.alpha:
			item.text, item.score = command.Truncate(weight, len(weight)), 1 // as C's strcoll sees it
		default:
			if item.score, found = parseSortScore(weight); !found {
				return errSortScore
			}
		}
	}
	return nil
}

// parseSortScore is as lenient as C's strtod, but refuses a number that loses
// precision for being so small.
func parseSortScore(text []byte) (float64, bool) {
	if text = command.Truncate(text, len(text)); len(text) == 0 {
		return 0, true
	}
	f, ok := number.ParseFloat(bytes.TrimLeft(text, " \t\n\v\f\r"))
	return f, ok && (f == 0 || math.Abs(f) >= 0x1p-1022)
}

func (s *sorting) compare(a, b sortItem) int {
	if s.descending {
		a, b = b, a
	}
	switch {
	case a.score != b.score:
		return cmp.Compare(a.score, b.score)
	case s.alpha:
		return bytes.Compare(a.text, b.text)
	}
	return bytes.Compare(a.element, b.element)
}

// outputs returns the patterns that make the result from each element.
func (s *sorting) outputs() []sortPattern {
	if len(s.gets) == 0 {
		return []sortPattern{{itself: true}}
	}
	return s.gets
}

func (s *sorting) reply(c *command.Call, items []sortItem) {
	outputs := s.outputs()
	c.Out.Array(len(items) * len(outputs))
	for _, item := range items {
		for i := range outputs {
			if c.Out.Overflowed() {
				return
			}
			c.BulkOrNull(outputs[i].lookup(c, item.element))
		}
	}
}

// store finds the whole result before it touches the destination, which a pattern
// may name.
func (s *sorting) store(c *command.Call, destination []byte, items []sortItem) error {
	outputs, size := s.outputs(), int64(0)
	result := make([][]byte, 0, len(items))
	for _, item := range items {
		for i := range outputs {
			element, _ := outputs[i].lookup(c, item.element)
			if size += int64(len(element)) + sortElementCost; size > maxSortStored && len(s.gets) > 0 {
				return errSortStored
			}
			// The element is to be in the list, and twice in the commit.
			if err := s.memory.Take(3*len(element) + sortElementCost); err != nil {
				return err
			}
			result = append(result, element)
		}
	}
	if l := list.Of(c.Tx.Replace(destination, kv.List)); len(result) > 0 {
		l.Push(list.Right, result...)
	}
	c.Out.Int(int64(len(result)))
	return nil
}
