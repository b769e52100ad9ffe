package server

import (
	"errors"
	"flag"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// The notation of transcripts is in testdata/README.md.

var update = flag.Bool("update", false, "rewrite the replies in the transcripts")

var (
	commandLine = regexp.MustCompile(`^(\w*)> (.*?)(?: \| (.*))?$`)
	sendLine    = regexp.MustCompile(`^(\w*)>> (.*)$`)
	receiveLine = regexp.MustCompile(`^(\w*)<(?: \| (.*))?$`)
	wordPattern = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\S+`)
	variable    = regexp.MustCompile(`\$\w+`)
)

func transcripts(t *testing.T, folder string) []string {
	paths, err := filepath.Glob(filepath.Join("testdata", folder, "*.txt"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no transcripts in %s: %v", folder, err)
	}
	return paths
}

func readLines(t *testing.T, path string) []string {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.ReplaceAll(string(text), "\r\n", "\n"), "\n")
}

func TestTranscripts(t *testing.T) {
	for _, path := range transcripts(t, "*") {
		t.Run(strings.TrimPrefix(filepath.ToSlash(path), "testdata/"), func(t *testing.T) {
			r := newRig(t, nil)
			p := newPlayer(t, func() *wiretest.Conn {
				if r.Server == nil {
					r.start()
				}
				return r.dial()
			})
			p.direct = func(words []string) {
				if r.direct(words[0], words[1:]); r.Server == nil {
					clear(p.conns)
				}
			}
			p.play(path, *update)
		})
	}
}

func TestEveryCommandHasATranscript(t *testing.T) {
	used := make(map[string]bool)
	for _, path := range transcripts(t, "*") {
		for _, line := range readLines(t, path) {
			if m := commandLine.FindStringSubmatch(strings.Replace(line, ">> ", "> ", 1)); m != nil {
				words := strings.Fields(strings.ToLower(m[2]))
				used[words[0]] = true
				used[strings.Join(words[:min(2, len(words))], "|")] = true
			}
		}
	}
	for _, name := range do(t, startRig(t, nil).dial(), "COMMAND", "LIST").Texts() {
		if !used[name] {
			t.Errorf("no transcript uses %s", name)
		}
	}
}

// direct obeys a "!" line. One that stops the server leaves it to the next
// command to start it again.
func (r *rig) direct(verb string, args []string) {
	switch verb {
	case "setting":
		r.settings[args[0]] = args[1]
	case "advance":
		r.fake.Clock.Advance(r.duration(args[0]))
	case "step":
		r.fake.Clock.Step(r.duration(args[0]))
	case "maintain":
		r.db.Maintain()
		r.engine.Sample()
		r.housekeep()
	case "fill-disk":
		r.fake.Disk.SetCapacity(1)
	case "free-disk":
		r.fake.Disk.SetCapacity(1 << 40)
	case "await-save":
		eventually(r.t, "the snapshot is written", func() bool { return !r.db.Stats().Saving })
	case "restart":
		if err := r.stop(); err != nil {
			r.t.Fatal(err)
		}
	case "kill":
		r.fake.Kill()
		_ = r.stop() // it has lost its disk
	case "power-cut":
		r.fake.PowerCut()
		_ = r.stop()
	default:
		r.t.Fatalf("unknown directive %q", verb)
	}
}

func (r *rig) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	if err != nil {
		r.t.Fatal(err)
	}
	return d
}

// A player holds one conversation with a server.
type player struct {
	t         *testing.T
	dial      func() *wiretest.Conn
	direct    func(words []string)
	conns     map[string]*wiretest.Conn
	variables map[string]string
}

func newPlayer(t *testing.T, dial func() *wiretest.Conn) *player {
	return &player{t: t, dial: dial, conns: make(map[string]*wiretest.Conn), variables: make(map[string]string)}
}

func isReply(line string) bool {
	return line != "" && line[0] != '#' && line[0] != '!' &&
		!commandLine.MatchString(line) && !sendLine.MatchString(line) && !receiveLine.MatchString(line)
}

func (p *player) play(path string, rewrite bool) {
	lines := readLines(p.t, path)
	var played []string
	for i := 0; i < len(lines); i++ {
		line := lines[i]
		played = append(played, line)
		if got, answered := p.obey(line); answered {
			want := ""
			if i+1 < len(lines) && isReply(lines[i+1]) {
				i++
				want = lines[i]
			}
			if played = append(played, got); got != want && !rewrite {
				p.t.Errorf("%s:%d: %s\n got %s\nwant %s", path, i+1, line, got, want)
			}
		} else if isReply(line) {
			p.t.Errorf("%s:%d: a reply without a command", path, i+1)
		}
	}
	if rewrite {
		if err := os.WriteFile(path, []byte(strings.Join(played, "\n")), 0o644); err != nil {
			p.t.Fatal(err)
		}
	}
}

// obey does what a line says, and returns the reply if it asks for one.
func (p *player) obey(line string) (reply string, answered bool) {
	if m := commandLine.FindStringSubmatch(line); m != nil {
		reply, err := p.conn(m[1]).Do(p.words(m[2])...)
		return p.show(m[1], reply, err, p.words(m[3])), true
	}
	if m := receiveLine.FindStringSubmatch(line); m != nil {
		reply, err := p.conn(m[1]).Receive()
		return p.show(m[1], reply, err, p.words(m[2])), true
	}
	if m := sendLine.FindStringSubmatch(line); m != nil {
		block(p.t, p.conn(m[1]), p.words(m[2])...)
	} else if name, ok := strings.CutPrefix(line, "! close "); ok {
		p.close(name)
	} else if directive, ok := strings.CutPrefix(line, "! "); ok {
		p.direct(p.words(directive))
	}
	return "", false
}

// block sends a command and returns once it has blocked or finished, leaving its
// reply unread. A PING goes ahead in the same write, whose reply leaves only then.
func block(t *testing.T, c *wiretest.Conn, args ...string) {
	t.Helper()
	if err := c.SendRaw(string(wiretest.AppendCommand([]byte("PING\r\n"), args...))); err != nil {
		t.Fatal(err)
	}
	if reply, err := c.Receive(); err != nil || reply.Text != "PONG" {
		t.Fatalf("the PING before %q answered %s, %v", args, reply, err)
	}
}

func (p *player) words(text string) []string {
	words := wordPattern.FindAllString(text, -1)
	for i, word := range words {
		if word[0] != '"' {
			words[i] = variable.ReplaceAllStringFunc(word, func(name string) string { return p.variables[name[1:]] })
		} else if unquoted, err := strconv.Unquote(word); err == nil {
			words[i] = unquoted
		} else {
			p.t.Fatalf("bad quoting in %s", word)
		}
	}
	return words
}

func (p *player) conn(name string) *wiretest.Conn {
	if p.conns[name] == nil {
		p.conns[name] = p.dial()
	}
	return p.conns[name]
}

func (p *player) close(name string) {
	p.conn(name).Close()
	delete(p.conns, name)
}

// show writes the outcome of a read as a transcript does.
func (p *player) show(conn string, reply wiretest.Reply, err error, view []string) string {
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) {
		p.close(conn)
		return "(closed)"
	}
	if err != nil {
		p.t.Fatalf("connection %q: %v", conn, err)
	}
	if len(view) > 0 && !reply.IsError() {
		reply = p.view(reply, view[0], view[1:])
	}
	return strings.TrimRight(reply.String(), " ")
}

// view applies one of the looser comparisons.
func (p *player) view(reply wiretest.Reply, name string, args []string) wiretest.Reply {
	switch name {
	case "sorted":
		return sorted(reply)
	case "save":
		p.variables[args[0]] = reply.Text
		fallthrough
	case "kind":
		return wiretest.Reply{Kind: wiretest.Status, Text: "a reply of kind " + string(rune(reply.Kind))}
	case "fields":
		return pickFields(reply, args)
	case "grep":
		text := strings.Join(append(reply.Texts(), reply.Text), "\n")
		found := wiretest.Reply{Kind: wiretest.Array}
		for _, match := range regexp.MustCompile(args[0]).FindAllString(strings.ReplaceAll(text, "\r", ""), -1) {
			found.Elems = append(found.Elems, wiretest.Reply{Kind: wiretest.Bulk, Text: match})
		}
		return found
	}
	p.t.Fatalf("unknown view %q", name)
	return reply
}

// sorted orders the innermost lists.
func sorted(reply wiretest.Reply) wiretest.Reply {
	if slices.ContainsFunc(reply.Elems, func(e wiretest.Reply) bool { return e.Elems != nil }) {
		for i, e := range reply.Elems {
			reply.Elems[i] = sorted(e)
		}
	} else {
		slices.SortFunc(reply.Elems, func(a, b wiretest.Reply) int { return strings.Compare(a.Text, b.Text) })
	}
	return reply
}

// pickFields keeps the values of some fields of a map, or of each map in a list.
func pickFields(reply wiretest.Reply, names []string) wiretest.Reply {
	if len(reply.Elems) == 2 && reply.Elems[1].Kind == wiretest.Array && strings.HasPrefix(reply.Elems[0].Text, "c1-") {
		reply = reply.Elems[1] // the entries behind a cursor
	}
	picked := wiretest.Reply{Kind: wiretest.Array}
	if len(reply.Elems) == 0 || reply.Elems[0].Elems != nil {
		for _, e := range reply.Elems {
			picked.Elems = append(picked.Elems, pickFields(e, names))
		}
		return picked
	}
	for _, name := range names {
		if value := reply.Field(name); value.Kind != 0 {
			picked.Elems = append(picked.Elems, value)
		}
	}
	return picked
}
