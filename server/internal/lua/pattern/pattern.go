// Package pattern matches the patterns of Lua 5.1, by backtracking. That can
// take exponential time, so a match reports its work to a host that may end it.
package pattern

import "strings"

const (
	maxCaptures = 32
	maxDepth    = 5000
	reportEvery = 1024 // steps

	noMatch = -1
	// What a capture's length is, when it is not a length.
	unfinished = -1
	position   = -2
)

// Host is who a match runs for.
type Host interface {
	// Spend is told of work done, and panics to end the match.
	Spend(steps int)
	// Fail is told what is wrong with the pattern, and must panic.
	Fail(message string)
}

// Matcher applies one pattern to one subject. It gives ^ no meaning: the
// caller anchors a match by trying only one start.
type Matcher struct {
	Host             Host
	Subject, Pattern string

	steps, depth int
	count        int
	captures     [maxCaptures]struct{ start, length int }
}

// MatchAt returns the end of the match that begins at start, if there is one.
func (m *Matcher) MatchAt(start int) (end int, ok bool) {
	m.count, m.depth = 0, 0
	end = m.match(start, 0)
	return end, end != noMatch
}

// Captures returns how many captures the last match made.
func (m *Matcher) Captures() int { return m.count }

// Capture returns the text of capture i, or for "()" a position counted from 1.
func (m *Matcher) Capture(i int) (text string, at int) {
	if i >= m.count {
		m.Host.Fail("invalid capture index")
	}
	c := m.captures[i]
	switch c.length {
	case unfinished:
		m.Host.Fail("unfinished capture")
	case position:
		return "", c.start + 1
	}
	return m.Subject[c.start : c.start+c.length], 0
}

func (m *Matcher) spend(steps int) {
	if m.steps += steps; m.steps >= reportEvery {
		m.Host.Spend(m.steps)
		m.steps = 0
	}
}

// match matches Pattern[p:] at Subject[s:], and returns where it ends or noMatch.
func (m *Matcher) match(s, p int) int {
	if m.depth++; m.depth > maxDepth {
		m.Host.Fail("pattern too complex")
	}
	m.spend(1)
	for s != noMatch && p < len(m.Pattern) {
		s, p = m.step(s, p)
	}
	m.depth--
	return s
}

// step matches one item and returns where to go on. An item that may have to
// backtrack matches the rest of the pattern too.
func (m *Matcher) step(s, p int) (int, int) {
	done := len(m.Pattern)
	switch c, following := m.Pattern[p], byteAt(m.Pattern, p+1); {
	case c == '(' && following == ')':
		return m.open(s, p+2, position), done
	case c == '(':
		return m.open(s, p+1, unfinished), done
	case c == ')':
		return m.close(s, p+1), done
	case c == '$' && p+1 == done:
		return matchedIf(s == len(m.Subject), s), done
	case c == '%' && following == 'b':
		return m.balanced(s, p+2), p + 4
	case c == '%' && following == 'f':
		return m.frontier(s, p+2)
	case c == '%' && '0' <= following && following <= '9':
		return m.repeated(s, int(following)-'1'), p + 2
	}
	end := m.classEnd(p)
	class := m.Pattern[p:end]
	switch byteAt(m.Pattern, end) {
	case '?':
		if m.accepts(class, s) {
			if matched := m.match(s+1, end+1); matched != noMatch {
				return matched, done
			}
		}
		return s, end + 1
	case '*':
		return m.longest(class, s, 0, end+1), done
	case '+':
		return m.longest(class, s, 1, end+1), done
	case '-':
		return m.shortest(class, s, end+1), done
	}
	return matchedIf(m.accepts(class, s), s+1), end
}

func matchedIf(ok bool, end int) int {
	if ok {
		return end
	}
	return noMatch
}

// byteAt returns 0 outside s.
func byteAt(s string, i int) byte {
	if 0 <= i && i < len(s) {
		return s[i]
	}
	return 0
}

func (m *Matcher) accepts(class string, s int) bool {
	m.spend(len(class))
	return s < len(m.Subject) && inClass(class, m.Subject[s])
}

func (m *Matcher) longest(class string, s, least, rest int) int {
	n := 0
	for m.accepts(class, s+n) {
		n++
	}
	for ; n >= least; n-- {
		if end := m.match(s+n, rest); end != noMatch {
			return end
		}
	}
	return noMatch
}

func (m *Matcher) shortest(class string, s, rest int) int {
	for ; ; s++ {
		if end := m.match(s, rest); end != noMatch || !m.accepts(class, s) {
			return end
		}
	}
}

func (m *Matcher) open(s, rest, kind int) int {
	if m.count == maxCaptures {
		m.Host.Fail("too many captures")
	}
	m.captures[m.count].start, m.captures[m.count].length = s, kind
	m.count++
	end := m.match(s, rest)
	if end == noMatch {
		m.count--
	}
	return end
}

func (m *Matcher) close(s, rest int) int {
	for i := m.count - 1; i >= 0; i-- {
		if c := &m.captures[i]; c.length == unfinished {
			c.length = s - c.start
			end := m.match(s, rest)
			if end == noMatch {
				c.length = unfinished
			}
			return end
		}
	}
	m.Host.Fail("invalid pattern capture")
	return noMatch
}

// repeated matches the text of capture i again.
func (m *Matcher) repeated(s, i int) int {
	if i < 0 || i >= m.count || m.captures[i].length == unfinished {
		m.Host.Fail("invalid capture index")
	}
	text, at := m.Capture(i)
	m.spend(1 + len(text))
	return matchedIf(at == 0 && strings.HasPrefix(m.Subject[s:], text), s+len(text))
}

func (m *Matcher) balanced(s, p int) int {
	if p+1 >= len(m.Pattern) {
		m.Host.Fail("unbalanced pattern")
	}
	if s == len(m.Subject) || m.Subject[s] != m.Pattern[p] {
		return noMatch
	}
	for i, depth := s+1, 1; i < len(m.Subject); i++ {
		m.spend(1)
		switch m.Subject[i] {
		case m.Pattern[p+1]:
			if depth--; depth == 0 {
				return i + 1
			}
		case m.Pattern[p]:
			depth++
		}
	}
	return noMatch
}

func (m *Matcher) frontier(s, p int) (int, int) {
	if byteAt(m.Pattern, p) != '[' {
		m.Host.Fail("missing '[' after '%f' in pattern")
	}
	end := m.classEnd(p)
	set := m.Pattern[p:end]
	m.spend(len(set))
	return matchedIf(!inClass(set, byteAt(m.Subject, s-1)) && inClass(set, byteAt(m.Subject, s)), s), end
}

// classEnd finds the end of the byte, escape or set that begins at p.
func (m *Matcher) classEnd(p int) int {
	switch m.Pattern[p] {
	case '%':
		if p+1 == len(m.Pattern) {
			m.Host.Fail("malformed pattern (ends with '%')")
		}
		return p + 2
	case '[':
		if p++; byteAt(m.Pattern, p) == '^' {
			p++
		}
		for first := p; p == first || byteAt(m.Pattern, p) != ']'; p++ {
			if p >= len(m.Pattern) {
				m.Host.Fail("malformed pattern (missing ']')")
			}
			if m.Pattern[p] == '%' {
				p++
			}
		}
	}
	return p + 1
}

func inClass(class string, c byte) bool {
	switch class[0] {
	case '.':
		return true
	case '%':
		return inEscape(class[1], c)
	case '[':
		set, negated := strings.CutPrefix(class[1:len(class)-1], "^")
		return inSet(set, c) != negated
	}
	return class[0] == c
}

func inSet(set string, c byte) bool {
	for found, size := false, 0; set != ""; set = set[size:] {
		switch {
		case set[0] == '%' && len(set) > 1:
			found, size = inEscape(set[1], c), 2
		case len(set) > 2 && set[1] == '-':
			found, size = set[0] <= c && c <= set[2], 3
		default:
			found, size = set[0] == c, 1
		}
		if found {
			return true
		}
	}
	return false
}

// inEscape knows the classes of the C locale. A capital names the complement.
func inEscape(name, c byte) bool {
	letter, digit := (c|0x20)-'a' < 26, c-'0' < 10
	var in bool
	switch name | 0x20 {
	case 'a':
		in = letter
	case 'c':
		in = c < ' ' || c == 0x7f
	case 'd':
		in = digit
	case 'l':
		in = c-'a' < 26
	case 'p':
		in = ' ' < c && c < 0x7f && !letter && !digit
	case 's':
		in = c == ' ' || '\t' <= c && c <= '\r'
	case 'u':
		in = c-'A' < 26
	case 'w':
		in = letter || digit
	case 'x':
		in = digit || (c|0x20)-'a' < 6
	case 'z':
		in = c == 0
	default:
		return name == c
	}
	return in == (name >= 'a')
}
