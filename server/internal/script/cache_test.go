package script

import (
	"log/slog"
	"strings"
	"testing"
)

func TestCacheDropsEvaluatedScriptsFirst(t *testing.T) {
	r := New(slog.New(slog.DiscardHandler))
	add := func(name string, keep bool) []byte {
		p, err := r.Compile([]byte("--"+name+strings.Repeat(" ", cacheBudget/4)), keep)
		if err != nil {
			t.Fatal(err)
		}
		return []byte(p.Name)
	}
	loaded, used, idle := add("loaded", true), add("used", false), add("idle", false)
	r.Script(used)
	latest := add("latest", false)
	if r.Script(idle) != nil || r.Script(loaded) == nil || r.Script(used) == nil || r.Script(latest) == nil {
		t.Error("the cache did not drop just the least recently used script of EVAL")
	}
}
