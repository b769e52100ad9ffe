//go:build external

package differential

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

const (
	episodeSteps = 400 // between flushes, so that values stay small and transcripts short
	shownSteps   = 12
	maxReports   = 20
)

func TestSameRepliesAsRedis(t *testing.T) {
	for _, protocol := range []int{2, 3} {
		t.Run(fmt.Sprint("RESP", protocol), func(t *testing.T) {
			redis, yore := startServers(t)
			s := &session{
				protocol: strconv.Itoa(protocol),
				redis:    connect(t, redis, protocol),
				yore:     connect(t, yore, protocol),
			}
			s.run(t, &random{Rand: rand.New(rand.NewPCG(*seed, uint64(protocol)))})
		})
	}
}

// A session keeps one connection to each server in step.
type session struct {
	protocol    string
	redis, yore peer
	episode     []step // since both servers were last empty
}

type step struct {
	args, keys []string
	reply      wiretest.Reply // Redis's
}

// run starts afresh after a difference, so that one run shows many faults. It
// reports the first for each command.
func (s *session) run(t *testing.T, d *random) {
	generators, reported := weightedGenerators(t), map[string]bool{}
	for n := 0; n < *steps && len(reported) < maxReports; n++ {
		g := generators[d.IntN(len(generators))]
		args := d.command(g)
		if differsOnPurpose(args) {
			continue
		}
		err := s.play(g, args, d.keys)
		if err != nil && !reported[g.name] {
			reported[g.name] = true
			t.Errorf("-seed %d, step %d: %v\nrecent commands on these keys, with Redis's replies:\n%s",
				*seed, n, err, s.transcript(d.keys))
		}
		if err != nil || len(s.episode) == episodeSteps {
			s.restart()
		}
	}
}

// differsOnPurpose recognises the commands that Redis refuses and Yore takes.
func differsOnPurpose(args []string) bool {
	if i := slices.Index(args, then); i >= 0 {
		return differsOnPurpose(args[:i]) || differsOnPurpose(args[i+1:])
	}
	if len(args) == 0 {
		return false
	}
	name := strings.ToUpper(args[0])
	switch name {
	case "KEYS":
		return len(args) == 1
	case "ZRANK", "ZREVRANK":
		return len(args) == 4
	case "BITCOUNT":
		return len(args) == 3
	case "XREAD", "XREADGROUP":
		return slices.Contains(args, "+")
	}
	return false
}

// play compares a command's replies and then the keys that it named, so that
// a wrong effect is blamed on the command that had it.
func (s *session) play(g generator, args, keys []string) error {
	reply, err := s.compare(g.loose, args...)
	s.episode = append(s.episode, step{args, keys, reply})
	if err != nil {
		return err
	}
	for _, key := range keys {
		if err := s.compareKey(key); err != nil {
			return fmt.Errorf("after %s: %w", show(args), err)
		}
	}
	if g.changesProtocol {
		if _, err := s.compare(exact, "GET", "never-set"); err != nil {
			return fmt.Errorf("after %s: %w", show(args), err)
		}
		s.tellBoth("HELLO", s.protocol)
	}
	return nil
}

// compareKey also makes Redis drop a key that was given a past deadline, which
// it would otherwise count in DBSIZE for a moment.
func (s *session) compareKey(key string) error {
	kind, err := s.compare(exact, "TYPE", key)
	if err != nil || kind.Text == "none" {
		return err
	}
	r, ok := readers[kind.Text]
	if !ok {
		return fmt.Errorf("no reader is registered for type %v", kind)
	}
	if _, err := s.compare(r.loose, append(list(r.name, key), r.rest...)...); err != nil {
		return err
	}
	_, err = s.compare(deadlineWithinTolerance(milliseconds), "PEXPIRETIME", key)
	return err
}

func (s *session) compare(c *comparison, args ...string) (wiretest.Reply, error) {
	c = cmp.Or(c, exact)
	want, got := c.send(s.redis, args), c.send(s.yore, args)
	if !c.accepts(want, got) {
		return want, fmt.Errorf("%s (compared: %s)\n  Redis: %.500s\n  Yore:  %.500s", show(args), c.name, want, got)
	}
	return want, nil
}

func (s *session) tellBoth(args ...string) {
	s.redis.must(args...)
	s.yore.must(args...)
}

func (s *session) restart() {
	s.tellBoth("RESET")
	s.tellBoth("FLUSHALL")
	s.tellBoth("HELLO", s.protocol)
	s.episode = nil
}

// transcript shows the last steps that named any of keys or changed what the
// names refer to. With no keys it shows the last steps of any kind.
func (s *session) transcript(keys []string) string {
	involved := func(key string) bool { return slices.Contains(keys, key) }
	var lines []string
	for _, st := range s.episode {
		wide := slices.Contains(list("SELECT", "SWAPDB", "FLUSHDB", "FLUSHALL", "RESET"), strings.ToUpper(st.args[0]))
		if len(keys) == 0 || wide || slices.ContainsFunc(st.keys, involved) {
			lines = append(lines, fmt.Sprintf("  %s → %.100s", show(st.args), st.reply))
		}
	}
	return strings.Join(lines[max(0, len(lines)-shownSteps):], "\n")
}

// show writes a command as it would be typed, with long arguments cut short.
func show(args []string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		switch quoted := strconv.QuoteToASCII(arg); {
		case len(arg) > 40:
			words[i] = fmt.Sprintf("%+q...(%d bytes)", arg[:20], len(arg))
		case arg == "" || len(quoted) != len(arg)+2 || strings.Contains(arg, " "):
			words[i] = quoted
		default:
			words[i] = arg
		}
	}
	return strings.Join(words, " ")
}
