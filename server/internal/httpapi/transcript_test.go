package httpapi

import (
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

var update = flag.Bool("update", false, "rewrite the replies in testdata")

// finerThanMillis matches what tells commits apart while the fake clock stands still.
var finerThanMillis = regexp.MustCompile(`(\.\d{3})\d{6}Z`)

// TestTranscripts plays testdata/*.txt, and holds each exchange against openapi.json.
//
//	> METHOD path body    a request; the reply follows on the next line
//	+ Name: value         a header for the next request
//	$ SET key value       a command that must succeed
//	! advance 5s          moves the clock
func TestTranscripts(t *testing.T) {
	for _, file := range must(filepath.Glob("testdata/*.txt")) {
		t.Run(filepath.Base(file), func(t *testing.T) {
			want := strings.Split(string(must(os.ReadFile(file))), "\n")
			got := play(newRig(t), want)
			if *update {
				must(0, os.WriteFile(file, []byte(strings.Join(got, "\n")), 0o644))
				return
			}
			for i := range got {
				if i >= len(want) || got[i] != want[i] {
					t.Fatalf("%s:%d: %s\n got %s\nwant %s", file, i+1, got[i-1], got[i], want[min(i, len(want)-1)])
				}
			}
		})
	}
}

func play(r *rig, lines []string) (played []string) {
	seen := make(chan string, 1)
	r.cfg.Wrap = func(pattern string, route http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			seen <- pattern
			route.ServeHTTP(w, req)
		})
	}
	r.start()
	var headers []string
	for _, line := range lines {
		mark, rest, _ := strings.Cut(line, " ")
		if mark != "<" {
			played = append(played, line)
		}
		switch mark {
		case "+":
			headers = append(headers, rest)
		case "!":
			r.fake.Clock.Advance(must(time.ParseDuration(strings.TrimPrefix(rest, "advance "))))
		case "$":
			r.run(rest)
			<-seen
		case ">":
			res, body := r.do(rest, headers...)
			reply := fmt.Sprint("< ", res.StatusCode)
			for _, name := range []string{"Etag", "Allow", "Www-Authenticate"} {
				for _, value := range res.Header[name] {
					reply += fmt.Sprintf(" [%s: %s]", name, value)
				}
			}
			played = append(played, strings.TrimSpace(reply+" "+finerThanMillis.ReplaceAllString(body, "${1}Z")))
			if headers = nil; len(seen) > 0 {
				holdAgainstDescription(r.t, <-seen, rest, res.StatusCode, body)
			}
		}
	}
	return played
}
