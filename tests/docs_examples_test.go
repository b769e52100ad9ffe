package tests

import (
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

var (
	examplePrompt = regexp.MustCompile(`^(> |(\$ )?curl )`)
	exampleTime   = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+Z`)
	exampleSpan   = regexp.MustCompile(`([ ="])-\d+[smhd]\b`)
	exampleCursor = regexp.MustCompile(`\bc1-\S+`)
	shellWord     = regexp.MustCompile(`'[^']*'|#.*|\S+`)
)

// An example is a line that the reader is to type, and what the page shows under it.
type example struct{ typed, shown string }

// Each page's examples run in order on a new server. None may fail unless the page shows
// that, and a reply that is shown whole must be the same but for its times.
func TestDocsExamplesRun(t *testing.T) {
	ran := 0
	for _, page := range manual(t) {
		list := examples(readFile(t, page), examplePrompt)
		if ran += len(list); len(list) == 0 {
			continue
		}
		t.Run(filepath.Base(page), func(t *testing.T) {
			port := freePort(t)
			r := reader{conn: newWorkDir(t).serve("--http-port", port).dial(), httpAddr: "127.0.0.1:" + port}
			r.prepare(filepath.Base(page))
			for _, e := range list {
				got, failed := r.follow(e.typed)
				whole := e.shown != "" && !strings.Contains(e.shown, "…")
				if whole && withoutTimes(got) != withoutTimes(e.shown) || !whole && failed {
					t.Errorf("%s\n got %s\nshown %s", e.typed, got, e.shown)
				}
			}
		})
	}
	if ran == 0 {
		t.Error("found no examples")
	}
}

func withoutTimes(text string) string {
	return exampleTime.ReplaceAllString(strings.TrimSpace(text), "")
}

func examples(page string, prompt *regexp.Regexp) (all []example) {
	for _, block := range codeBlock.FindAllString(page, -1) {
		first := len(all)
		for line := range strings.Lines(strings.TrimSuffix(block, "```")) {
			if prompt.MatchString(line) {
				all = append(all, example{typed: strings.TrimPrefix(strings.TrimSpace(line), "$ ")})
			} else if len(all) > first {
				all[len(all)-1].shown += line
			}
		}
	}
	return all
}

// A reader types examples, with times and cursors of its own server in place of the page's.
type reader struct {
	conn
	httpAddr     string
	then, cursor string
}

// prepare writes the data that a page takes for granted.
func (r *reader) prepare(page string) {
	recipes := page == "time-travel.md"
	if recipes {
		r.expect("MSET user:9 a sessions:9 b", "OK")
	}
	r.then = r.do("NOW").Text
	if recipes {
		users := "MSET"
		for i := range 1204 {
			users += fmt.Sprintf(" user:new%d a", i)
		}
		r.expect(users, "OK")
		for range 5 {
			r.do("HINCRBY cart:7 pears 1")
		}
	}
}

func (r *reader) follow(typed string) (got string, failed bool) {
	typed = exampleSpan.ReplaceAllString(exampleTime.ReplaceAllString(typed, r.then), "${1}"+r.then)
	command, ok := strings.CutPrefix(typed, "> ")
	if !ok {
		return r.curl(shellWord.FindAllString(typed, -1)[1:])
	}
	command = strings.ReplaceAll(exampleCursor.ReplaceAllString(command, r.cursor), "BLOCK 0", "BLOCK 1")
	check(r.t, r.SendRaw(command+"\r\n")) // inline, so that the server reads the quotes
	reply, err := r.Receive()
	check(r.t, err)
	switch name, _, _ := strings.Cut(command, " "); {
	case reply.IsError():
	case name == "NOW":
		r.then = reply.Text
	case name == "CHANGES":
		r.cursor = reply.Elems[0].Text
	case name == "SUBSCRIBE":
		r.expect("RESET", "RESET")
	}
	if reply.Kind != wiretest.Array {
		return reply.String(), reply.IsError()
	}
	for i, element := range reply.Elems {
		got += fmt.Sprintf("%d) %s\n", i+1, element)
	}
	return got, false
}

// curl sends what curl would, for the few options that the docs use.
func (r *reader) curl(words []string) (got string, failed bool) {
	var method, url, body string
	header, stream := http.Header{}, false
	next := func() string {
		word := strings.Trim(words[0], "'")
		words = words[1:]
		return word
	}
	for len(words) > 0 {
		switch word := next(); {
		case word == "-X":
			method = next()
		case word == "-d":
			if body = next(); method == "" {
				method = http.MethodPost
			}
		case word == "-H":
			name, value, _ := strings.Cut(next(), ": ")
			header.Set(name, value)
		case word == "-N":
			stream = true
		case strings.HasPrefix(word, "localhost:8080/"):
			url = "http://" + r.httpAddr + strings.TrimPrefix(word, "localhost:8080")
		case word[0] != '#':
			r.t.Fatalf("this test does not know curl's %s", word)
		}
	}
	request, err := http.NewRequestWithContext(r.t.Context(), method, url, strings.NewReader(body))
	check(r.t, err)
	request.Header = header
	response, err := (&http.Client{Timeout: rig.Patience}).Do(request)
	check(r.t, err)
	defer response.Body.Close()
	if !stream {
		text, err := io.ReadAll(response.Body)
		check(r.t, err)
		got = string(text)
	}
	if method == http.MethodPut {
		r.then = r.do("NOW").Text // the page goes on to read this key's past
	}
	return got, response.StatusCode >= http.StatusBadRequest
}
