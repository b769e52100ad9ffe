//go:build external

package lua

import (
	"flag"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/redistest"
	"github.com/yoredb/yore/internal/testutil/wiretest"
)

var update = flag.Bool("update", false, "rewrite the corpus with what Redis answers")

// redisShower runs snippets through show.lua on a Redis of its own.
func redisShower(t *testing.T) func(snippet string) string {
	conn, err := wiretest.Dial("unix", redistest.Start(t))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	script := readFile(t, "testdata/show.lua")
	return func(snippet string) string {
		reply, err := conn.Do("EVAL", script, "0", snippet)
		if err != nil || reply.IsError() {
			t.Fatalf("%s: %v %v", snippet, reply, err)
		}
		return reply.Text
	}
}

func TestCorpusHoldsForRedis(t *testing.T) {
	show := redisShower(t)
	if *update {
		for _, path := range corpusFiles(t) {
			rewriteCorpus(t, path, show)
		}
	}
	checkCorpus(t, show)
}

func rewriteCorpus(t *testing.T, path string, show func(string) string) {
	var out strings.Builder
	for line := range strings.Lines(readFile(t, path)) {
		if snippet, ok := strings.CutPrefix(line, "> "); ok {
			out.WriteString(line + show(strings.TrimSuffix(snippet, "\n")) + "\n")
		} else if line[0] == '#' {
			out.WriteString(line)
		}
	}
	if err := os.WriteFile(path, []byte(out.String()), 0o644); err != nil {
		t.Fatal(err)
	}
}

// grammar gives the forms of each symbol, which is written $X. The first
// forms of each lead to an end.
var grammar = map[byte][]string{
	'V': {"a", "b", "c", "d"},
	'N': {"1", "2", "7", "0.5", "'3'", "num($V)", "($N+$N)", "$N-$N", "$N*$N", "$N%3", "$N/4", "- $N", "(bump()+num($V))", "#($N ..'')", "num($E)"},
	'E': {"nil", "true", "false", "$V", "$V", "$V", "$N", "'s'", "...", "(...)", "t.x", "t[1]", "$E and $E", "$E or $E", "($E or $E)", "not $E", "$E == $E", "$E ~= $E",
		"(num($E) < num($E))", "(num($E) >= 2)", "id($E,$E)", "(id())", "t:pick($E,$E)", "({$E,k=$E,$E})[2]", "($N ..$N ..'')", "(function(...) $S return $E,$E end)($E)"},
	'S': {"log($E,$E);", "$V = $E;", "$V,$V = $E,$E;", "$V,t.x,t[1] = $E,$E;", "t.x = $E;", "local $V = $E;", "local $V,$V = $E;", "$S $S", "$S $S $S", "do $S end",
		"if $E then $S end", "if $E then $S elseif $E then $S else $S end", "for $V=1,2 do $S if $E then break end $S end", "for $V,$V in ipairs{4,5} do $S end",
		"while $E do $S break end", "do local n=0 repeat n=n+1 $S until $E or n>1 end", "log(pcall(function(...) $S error($E and 'e',0) end,$E));",
		"later[#later+1] = function(...) $S return $V end;", "log(coroutine.wrap(function(...) $S coroutine.yield($E) end)($E));"},
	'P': {"a", "b", ".", "%a", "%d", "[ab]", "[^a]", "[a-c1]", "%s", "$P$P", "$P$P$P", "$P*", "$P+", "$P-", "$P?", "($P)", "()", "%1", "%b()", "%f[%w]", "^", "$", "[", "%", "]", ")"},
}

func derive(r *rand.Rand, form string, depth int) string {
	return regexpSymbol.ReplaceAllStringFunc(form, func(symbol string) string {
		forms := grammar[symbol[1]]
		if depth <= 0 {
			forms = forms[:4]
		}
		return derive(r, forms[r.IntN(len(forms))], depth-1)
	})
}

var regexpSymbol = regexp.MustCompile(`\$[A-Z]`)

func TestRandomProgramsAgreeWithRedis(t *testing.T) {
	const program = `local out,later,t,a,b,c,d = {},{},{pick=function(_,_,y) return y end},1,2
		local function log(...) out[#out+1] = {select('#',...),...} end
		local function id(...) return ... end
		local function num(v) return tonumber(v) or 9 end
		local function bump() a = num(a)+1 return a end
		$S $S $S $S for i=1,#later do log(later[i]()) end return out,a,b,c,d,t`
	const match = `local s,p = 'ab a1(b(c)) aab',[=[$P$P]=] return {pcall(string.find,s,p)},pcall(string.gsub,s,p,'<%1>')`
	ours, theirs := shower(t), redisShower(t)
	// Lua's sign of zero depends on which constant a function mentions first.
	unsigned := strings.NewReplacer("-0", "0")
	for seed := range uint64(3000) {
		snippet := derive(rand.New(rand.NewPCG(seed, 0)), [...]string{program, match}[seed%2], 4)
		if got, want := ours(snippet), theirs(snippet); unsigned.Replace(got) != unsigned.Replace(want) {
			t.Fatalf("seed %d: %s\n got %s\nwant %s", seed, snippet, got, want)
		}
	}
}
