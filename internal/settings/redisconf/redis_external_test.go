//go:build external && unix

package redisconf

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/testutil/wiretest"
)

var inputs = flag.Int("inputs", 50, "how many generated inputs to compare with redis-server")

// samples has good and bad words for a directive of each form.
var samples = []struct {
	name   string
	values [][]string
}{
	{"hz", [][]string{{"5"}, {"900"}, {"20"}, {"05"}}},
	{"maxmemory", [][]string{{"1GB"}, {"20m"}, {"0"}, {"300000kb"}, {"1.5gb"}}},
	{"protected-mode", [][]string{{"yes"}, {"NO"}, {"no"}, {"true"}}},
	{"slave-priority", [][]string{{"1"}, {"2"}}},
	{"replica-priority", [][]string{{"3"}}},
	{"lua-time-limit", [][]string{{"10"}}},
	{"busy-reply-threshold", [][]string{{"20"}}},
	{"syslog-ident", [][]string{{"a b"}, {""}, {"--x"}, {"-"}, {`"`}, {`\'`}, {"#é\t\n"}, {`\x41`}, {"a", "b"}}},
	{"save", [][]string{{"60", "1"}, {"9 9 8 8"}, {""}, {"7", "7"}, {"", ""}, {"60"}, {"1 1", "2 2"}}},
	{"client-output-buffer-limit", [][]string{{"replica", "1mb", "2", "3"}, {"pubsub 1 1 1 normal 2gb 2gb 2"}, {"normal", "1"}}},
	{"latency-tracking-info-percentiles", [][]string{{"1", "2.5"}, {"3 4"}, {""}}},
}

type generator struct{ *rand.Rand }

func pick[T any](g generator, from ...T) T { return from[g.IntN(len(from))] }

func (g generator) directive() []string {
	s := pick(g, samples...)
	return append([]string{pick(g, s.name, s.name, strings.ToUpper(s.name))}, pick(g, s.values...)...)
}

func (g generator) line() string {
	text := pick(g, "", "", " ", "\t")
	for _, word := range g.directive() {
		text += pick(g, word, quote(word), quote(word), fmt.Sprintf("%q", word), "'"+word+"'") + pick(g, " ", " ", "\t ")
	}
	if g.IntN(8) == 0 {
		return pick(g, "# 'note", "", text+"# note", text+`"`, "#"+quote(text))
	}
	return text
}

func (g generator) text() (text string) {
	for range g.IntN(3) {
		text += g.line() + pick(g, "\n", "\r\n")
	}
	return text
}

func (g generator) options() (args []string) {
	for range g.IntN(3) {
		words := g.directive()
		words[0] = "--" + words[0]
		args = append(args, pick(g, words, words, words, words, []string{strings.Join(words, " ")}, []string{"--save"})...)
	}
	return args
}

func TestGeneratedInputsReadAsInRedis(t *testing.T) {
	accepted := 0
	for seed := range uint64(*inputs) {
		g := generator{rand.New(rand.NewPCG(seed, 0))}
		// Two of the defaults differ from Yore's. Redis also forgets earlier save points after an include.
		files := texts{"redis.conf": "port 0\nunixsocket s\nclient-output-buffer-limit normal 0 0 0\nreplica-priority 100\n" + g.text()}
		if g.IntN(3) == 0 {
			files["redis.conf"] += "include " + pick(g, "d/*.conf", "d/[!a].conf", "d/a.conf", "none*") + "\n"
			files["d/a.conf"], files["d/b.conf"] = g.text(), g.text()
		}
		args, stdin := slices.Concat([]string{"redis.conf"}, g.options(), pick(g, nil, []string{"-"})), g.text()
		inFolder(t, files)

		want, output := askRedis(t, stdin, args)
		given, err := read(stdin, args...)
		if (err == nil) != (want != nil) {
			t.Errorf("seed %d: %q, %q, input %q: got error %v, but Redis said:\n%s", seed, args, files, stdin, err, output)
		}
		if err != nil || want == nil {
			continue
		}
		accepted++
		v, err := settings.Parse(given)
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range samples {
			got := settings.Lookup(s.name).Get(&v)
			if s.name == "save" && len(files) > 1 && strings.HasSuffix(got, want["save"]) && want["save"] != "" {
				continue
			}
			if got != want[s.name] {
				t.Errorf("seed %d: %q, %q, input %q: %s is %q, but in Redis %q", seed, args, files, stdin, s.name, got, want[s.name])
			}
		}
	}
	t.Logf("both accepted %d of %d inputs", accepted, *inputs)
	if accepted < *inputs/5 {
		t.Error("too few inputs are valid")
	}
}

func TestEveryDirectiveOfRedisIsKnown(t *testing.T) {
	inFolder(t, nil)
	all, output := askRedis(t, "", []string{"--port", "0", "--unixsocket", "s"})
	if all == nil {
		t.Fatal(output)
	}
	for name, value := range all {
		if _, err := read("", "--"+name, value); err != nil {
			t.Error(err)
		}
	}
}

// askRedis returns the configuration of a redis-server that listens on the socket s, or nil if it does not start.
func askRedis(t *testing.T, stdin string, args []string) (all texts, output string) {
	t.Helper()
	var out strings.Builder
	cmd := exec.CommandContext(t.Context(), "redis-server", args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &out, &out
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait() // its output says why it ended
		close(ended)
	}()
	for {
		select {
		case <-ended:
			return nil, out.String()
		case <-time.After(2 * time.Millisecond):
		}
		conn, err := wiretest.Dial("unix", "s")
		if err != nil {
			continue
		}
		reply, err := conn.Do("CONFIG", "GET", "*")
		_ = conn.Close()
		_ = cmd.Process.Signal(os.Kill)
		<-ended
		if err != nil {
			t.Fatal(err)
		}
		all = texts{}
		for pair := range slices.Chunk(reply.Elems, 2) {
			all[pair[0].Text] = pair[1].Text
		}
		return all, "it started"
	}
}
