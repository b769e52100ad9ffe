package lua

import (
	"strings"

	glua "github.com/yuin/gopher-lua"

	"github.com/yoredb/yore/server/internal/lua/pattern"
)

// patternHost runs a match for a script.
type patternHost struct{ L *glua.LState }

func (h patternHost) Spend(steps int)     { charge(h.L, steps) }
func (h patternHost) Fail(message string) { fail(h.L, "%s", message) }

// search applies argument 2, a pattern, to argument 1.
type search struct {
	pattern.Matcher
	anchored   bool
	start, end int // of the latest match
}

func newSearch(L *glua.LState) search {
	return search{Matcher: pattern.Matcher{Host: patternHost{L}, Subject: checkString(L, 1), Pattern: cString(checkString(L, 2))}}
}

func (s *search) takeAnchor() { s.Pattern, s.anchored = strings.CutPrefix(s.Pattern, "^") }

// find looks for the first match that begins at or after from.
func (s *search) find(from int) (found bool) {
	for s.start = from; s.start <= len(s.Subject); s.start++ {
		if s.end, found = s.MatchAt(s.start); found || s.anchored {
			break
		}
	}
	return found
}

// resumeAt is where to look after a match; it steps over an empty one.
func (s *search) resumeAt() int { return max(s.end, s.start+1) }

// capture returns capture i. Without captures, the first is the whole match.
func (s *search) capture(L *glua.LState, i int) glua.LValue {
	if i == 0 && s.Captures() == 0 {
		return pieceOf(L, s.Subject, s.Subject[s.start:s.end])
	}
	text, at := s.Capture(i)
	if at > 0 {
		return integer(at)
	}
	return pieceOf(L, s.Subject, text)
}

func (s *search) pushCaptures(L *glua.LState, least int) int {
	count := max(s.Captures(), least)
	for i := range count {
		L.Push(s.capture(L, i))
	}
	return count
}

func (s *search) startArgument(L *glua.LState) int {
	return max(optionalPosition(L, 3, s.Subject, 1)-1, 0)
}

func stringFind(L *glua.LState) int {
	s := newSearch(L)
	from := s.startArgument(L)
	if glua.LVAsBool(L.Get(4)) || !strings.ContainsAny(s.Pattern, "^$*+?.([%-") {
		text := checkString(L, 2)
		i := strings.Index(s.Subject[from:], text)
		if i < 0 {
			return push(L, glua.LNil)
		}
		return push(L, integer(from+i+1), integer(from+i+len(text)))
	}
	if s.takeAnchor(); !s.find(from) {
		return push(L, glua.LNil)
	}
	return push(L, integer(s.start+1), integer(s.end)) + s.pushCaptures(L, 0)
}

func stringMatch(L *glua.LState) int {
	s := newSearch(L)
	if s.takeAnchor(); !s.find(s.startArgument(L)) {
		return push(L, glua.LNil)
	}
	return s.pushCaptures(L, 1)
}

func stringGmatch(L *glua.LState) int {
	s, from := newSearch(L), 0
	return push(L, L.NewFunction(func(L *glua.LState) int {
		if s.Host = (patternHost{L}); !s.find(from) {
			return 0
		}
		from = s.resumeAt()
		return s.pushCaptures(L, 1)
	}))
}

func stringGsub(L *glua.LState) int {
	s, with := newSearch(L), L.Get(3)
	limit := optionalInt(L, 4, len(s.Subject)+1)
	template, isText := toText(with)
	checkArgument(L, isText || with.Type() == glua.LTTable || with.Type() == glua.LTFunction,
		3, "string/function/table expected")
	if s.takeAnchor(); s.anchored {
		limit = min(limit, 1)
	}
	out, count, copied := newBuffer(L), 0, 0
	for from := 0; count < limit && s.find(from); from = s.resumeAt() {
		out.add(s.Subject[copied:s.start])
		if isText {
			s.expand(&out, template)
		} else {
			s.substitute(&out, with)
		}
		count, copied = count+1, s.end
	}
	out.add(s.Subject[copied:])
	return push(L, out.finish(), integer(count))
}

// expand writes a replacement, in which %0 to %9 stand for the match and its captures.
func (s *search) expand(out *buffer, template string) {
	charge(out.L, len(template))
	for {
		text, rest, found := strings.Cut(template, "%")
		if out.add(text); !found {
			return
		}
		switch {
		case rest == "":
			out.addBytes(0) // C reads the terminator
			return
		case rest[0] == '0':
			out.add(s.Subject[s.start:s.end])
		case isDigit(rest[0]):
			out.addText(s.capture(out.L, int(rest[0]-'1')))
		default:
			out.addBytes(rest[0])
		}
		template = rest[1:]
	}
}

// substitute writes what a table or a function gives for the match.
func (s *search) substitute(out *buffer, with glua.LValue) {
	L := out.L
	charge(L, instructionCost)
	if with.Type() == glua.LTTable {
		L.Push(L.GetTable(with, s.capture(L, 0)))
	} else {
		L.Push(with)
		L.Call(s.pushCaptures(L, 1), 1)
	}
	v := L.Get(-1)
	L.Pop(1)
	if glua.LVIsFalse(v) {
		out.add(s.Subject[s.start:s.end])
	} else if !out.addText(v) {
		fail(L, "invalid replacement value (a %s)", v.Type())
	}
}
