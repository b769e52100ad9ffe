package tests

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/tests/internal/rig"
)

var (
	// varyingOutput differs from run to run: times, and the bars that show when writes came.
	varyingOutput = regexp.MustCompile(exampleTime.String() + `|OVER TIME.*|[·▁-█]+|--port \d+`)
	// unprinted is a line of a page that stands for more output, or that only a terminal gets.
	unprinted = regexp.MustCompile(`^\s*…$|\[y/N\]`)
)

// The pages that tell of a bad deploy show what yore prints for that incident.
func TestDocsIncidentRuns(t *testing.T) {
	for _, page := range []string{"../README.md", "../docs/time-travel.md"} {
		t.Run(filepath.Base(page), func(t *testing.T) {
			work := newWorkDir(t)
			srv := work.serve()
			times := playBadDeploy(srv)
			list := examples(readFile(t, page), regexp.MustCompile(`^\$ yore `))
			if len(list) == 0 {
				t.Fatal("found no examples")
			}
			for _, e := range list {
				p, err := rig.Start(work.command(exampleArgs(e.typed, srv.Port, times)...))
				check(t, err)
				_, err = p.Wait() // a conflict sets the exit status, and the output shows any other failure
				check(t, err)
				if line := firstMissing(e.shown, p.Output()); line != "" {
					t.Errorf("%s does not print %q:\n%s", e.typed, line, p.Output())
				}
			}
		})
	}
}

// incidentTimes are when the shop opened, and the window around the job.
type incidentTimes struct{ start, from, to string }

// playBadDeploy has a job zero 300 prices while the shop sells, and then an admin mend one of them.
func playBadDeploy(srv *server) (times incidentTimes) {
	c := srv.dial()
	write := func(client string, n int, command string) (after string) {
		c.expect("CLIENT SETNAME "+client, "OK")
		for i := range n {
			if reply := c.do(fmt.Sprintf(command, 100+i%300)); reply.IsError() {
				c.t.Fatal(reply)
			}
		}
		return c.do("NOW").Text
	}
	const sale = "HINCRBY product:%d stock -1"
	times.start = write("catalog", 300, "HSET product:%d price 20 stock 100")
	times.from = write("shop", 1200, sale)
	write("deploy-42", 300, "HSET product:%d price 0")
	times.to = write("shop", 300, sale)
	write("shop", 1380, sale)
	write("admin", 1, "HSET product:%d price 25")
	return times
}

// exampleArgs aims a page's command line at the test's server and times, and answers its question.
func exampleArgs(typed, port string, times incidentTimes) []string {
	words := slices.DeleteFunc(shellWord.FindAllString(typed, -1), func(word string) bool { return word[0] == '#' })
	args := []string{words[1], "--port", port}
	if flag, ok := map[string]string{"cli": "--no-raw", "undo": "--yes"}[words[1]]; ok {
		args = append(args, flag)
	}
	for _, word := range words[2:] {
		switch flag := args[len(args)-1]; {
		case flag == "--from" && word[0] == '-':
			word = times.start
		case flag == "--from":
			word = times.from
		case flag == "--to":
			word = times.to
		}
		args = append(args, strings.Trim(word, "'"))
	}
	return args
}

// firstMissing returns the first line of shown that does not come, in its order, in printed.
func firstMissing(shown, printed string) string {
	steady := func(line string) string {
		return strings.Join(strings.Fields(varyingOutput.ReplaceAllString(line, "")), " ")
	}
	rest := strings.Split(printed, "\n")
	for line := range strings.Lines(shown) {
		if steady(line) == "" || unprinted.MatchString(strings.TrimSpace(line)) {
			continue
		}
		at := slices.IndexFunc(rest, func(got string) bool { return steady(got) == steady(line) })
		if at < 0 {
			return line
		}
		rest = rest[at+1:]
	}
	return ""
}
