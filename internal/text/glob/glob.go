// Package glob matches the patterns of KEYS, SCAN and their kin as Redis does.
//
//	?       any one byte
//	*       any run of bytes
//	[a-cx]  one byte of the class; [^a-cx] one byte outside it
//	\x      the byte x, inside a class too
//
// No pattern is invalid: an unclosed class runs to the end of the pattern, a
// reversed range is read the right way round, and a trailing backslash stands
// for itself. The empty string matches only the patterns "" and "*".
//
// Matching allocates nothing and takes at most len(pattern) × len(s) steps.
package glob

// Match reports whether all of s matches pattern.
func Match(pattern, s []byte) bool { return match(pattern, s, false) }

// MatchFold is Match without regard to ASCII case. As in Redis, an escaped
// byte inside a class is still compared exactly.
func MatchFold(pattern, s []byte) bool { return match(pattern, s, true) }

// CutLiteral splits a pattern into the bytes that every match starts with, and the pattern for the rest.
func CutLiteral(pattern []byte) (literal, rest []byte) {
	for len(pattern) > 0 && pattern[0] != '*' && pattern[0] != '?' && pattern[0] != '[' {
		if pattern[0] == '\\' && len(pattern) > 1 {
			pattern = pattern[1:]
		}
		literal, pattern = append(literal, pattern[0]), pattern[1:]
	}
	return literal, pattern
}

// match backtracks only to the latest star. Every other element takes exactly
// one byte, so whatever an earlier star could absorb, the latest can too.
func match(pattern, s []byte, fold bool) bool {
	if len(s) == 0 {
		return len(pattern) == 0 || string(pattern) == "*"
	}
	p, i := 0, 0
	afterStar, starEnd := -1, 0
	for i < len(s) {
		if p < len(pattern) {
			if pattern[p] == '*' {
				p++
				if p == len(pattern) {
					return true
				}
				afterStar, starEnd = p, i
				continue
			}
			if width, ok := element(pattern[p:], s[i], fold); ok {
				p += width
				i++
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		starEnd++
		p, i = afterStar, starEnd
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// element tests c against the first element of p, which is not a star, and
// returns that element's width.
func element(p []byte, c byte, fold bool) (width int, ok bool) {
	switch {
	case p[0] == '?':
		return 1, true
	case p[0] == '[':
		return class(p, c, fold)
	case p[0] == '\\' && len(p) > 1:
		return 2, lower(p[1], fold) == lower(c, fold)
	}
	return 1, lower(p[0], fold) == lower(c, fold)
}

// class is element for a p that starts with '['.
func class(p []byte, c byte, fold bool) (width int, ok bool) {
	i := 1
	negated := i < len(p) && p[i] == '^'
	if negated {
		i++
	}
	found := false
	for i < len(p) && p[i] != ']' {
		switch {
		case p[i] == '\\' && i+1 < len(p):
			found = found || p[i+1] == c
			i += 2
		case i+2 < len(p) && p[i+1] == '-':
			found = found || inRange(p[i], p[i+2], c, fold)
			i += 3
		default:
			found = found || lower(p[i], fold) == lower(c, fold)
			i++
		}
	}
	return min(i+1, len(p)), found != negated
}

// inRange orders bytes as signed, as Redis does on x86: 0x80 to 0xff come
// before 0x00.
func inRange(from, to, c byte, fold bool) bool {
	if int8(from) > int8(to) {
		from, to = to, from
	}
	x := int8(lower(c, fold))
	return int8(lower(from, fold)) <= x && x <= int8(lower(to, fold))
}

func lower(c byte, fold bool) byte {
	if fold && 'A' <= c && c <= 'Z' {
		return c + ('a' - 'A')
	}
	return c
}
