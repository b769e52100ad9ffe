package lua

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// A corpus file has comments, and lines "> snippet", each followed by what
// testdata/show.lua says of it on Redis. To add a case, add its first line and run
//
//	go test -tags external -run TestCorpusHoldsForRedis -update

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func corpusFiles(t *testing.T) []string {
	paths, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no corpus: %v", err)
	}
	return paths
}

func checkCorpus(t *testing.T, show func(snippet string) string) {
	for _, path := range corpusFiles(t) {
		lines := strings.Split(readFile(t, path), "\n")
		for i, line := range lines {
			if snippet, ok := strings.CutPrefix(line, "> "); ok {
				if got := show(snippet); got != lines[i+1] {
					t.Errorf("%s:%d: %s\n got %s\nwant %s", path, i+1, snippet, got, lines[i+1])
				}
			}
		}
	}
}

// shower runs snippets through show.lua, all on one VM.
func shower(t *testing.T) func(snippet string) string {
	vm := newVM(t)
	show := load(t, vm, readFile(t, "testdata/show.lua"))
	return func(snippet string) string {
		vm.Set("ARGV", vm.Strings([][]byte{[]byte(snippet)}))
		result, err := vm.Call(t.Context(), show)
		if err != nil {
			t.Fatalf("%s: %v", snippet, err)
		}
		return result.String()
	}
}

func TestCorpus(t *testing.T) { checkCorpus(t, shower(t)) }
