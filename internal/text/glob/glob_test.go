package glob

import (
	"strings"
	"testing"
)

var cases = []struct {
	pattern, s  string
	exact, fold bool
}{
	{"", "", true, true},
	{"*", "", true, true},
	{"**", "", false, false},
	{"", "a", false, false},
	{"a**", "a", true, true},
	{"a*?", "a", false, false},
	{"*:*:x", "a:b:c:x", true, true},
	{"*ab", "aab", true, true},
	{"user:?", "USER:1", false, true},
	{"[a-c]", "B", false, true},
	{"[c-a]", "b", true, true},
	{"[^a-c]", "b", false, false},
	{"[ab", "b", true, true},
	{"[", "[", false, false},
	{"[^", "x", true, true},
	{"[]", "]", false, false},
	{"[^]", "]", true, true},
	{"[a-]", "^", true, true}, // the range from ']' to 'a', unclosed
	{"[a-", "-", true, true},
	{`[\]]`, "]", true, true},
	{`[\a]`, "A", false, false},
	{`[\`, `\`, true, true},
	{`a\`, `a\`, true, true},
	{`\*`, "a", false, false},
	{`\*`, "*", true, true},
	{"[a-\xff]", "0", true, true},
	{"[a-\xff]", "z", false, false},
}

func TestMatch(t *testing.T) {
	for _, c := range cases {
		if got := Match([]byte(c.pattern), []byte(c.s)); got != c.exact {
			t.Errorf("Match(%q, %q) = %v", c.pattern, c.s, got)
		}
		if got := MatchFold([]byte(c.pattern), []byte(c.s)); got != c.fold {
			t.Errorf("MatchFold(%q, %q) = %v", c.pattern, c.s, got)
		}
	}
}

// A matcher that tries every split would never finish this.
func TestManyStars(t *testing.T) {
	pattern := []byte(strings.Repeat("a*", 50_000) + "b")
	s := []byte(strings.Repeat("a", 100_000))
	if Match(pattern, s) || !Match(pattern, append(s, 'b')) {
		t.Error("wrong answer for a pattern of many stars")
	}
}

// everySplit tries each length for each star.
func everySplit(p, s []byte, fold bool) bool {
	switch {
	case len(p) == 0:
		return len(s) == 0
	case p[0] == '*':
		return everySplit(p[1:], s, fold) || len(s) > 0 && everySplit(p, s[1:], fold)
	case len(s) == 0:
		return false
	}
	width, ok := element(p, s[0], fold)
	return ok && everySplit(p[width:], s[1:], fold)
}

func FuzzMatch(f *testing.F) {
	for _, c := range cases {
		f.Add([]byte(c.pattern), []byte(c.s), c.fold)
	}
	f.Fuzz(func(t *testing.T, pattern, s []byte, fold bool) {
		got := match(pattern, s, fold)
		if len(s) > 0 && len(s)+len(pattern) <= 24 && got != everySplit(pattern, s, fold) {
			t.Errorf("match(%q, %q, %v) = %v", pattern, s, fold, got)
		}
	})
}

func TestCutLiteral(t *testing.T) {
	for pattern, want := range map[string][2]string{
		"": {}, "user:*": {"user:", "*"}, `a\*b?c`: {"a*b", "?c"}, "[ab]": {"", "[ab]"}, `end\`: {`end\`, ""},
	} {
		if literal, rest := CutLiteral([]byte(pattern)); [2]string{string(literal), string(rest)} != want {
			t.Errorf("%q is cut into %q and %q; want %q", pattern, literal, rest, want)
		}
	}
}
