//go:build external

package differential

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// TestSameEventsAsRedis compares the keyspace notifications of each random command.
func TestSameEventsAsRedis(t *testing.T) {
	redis, yore := startServers(t)
	s := &session{protocol: "2", redis: connect(t, redis, 2), yore: connect(t, yore, 2)}
	redisEar, yoreEar := connect(t, redis, 2), connect(t, yore, 2)
	s.tellBoth("CONFIG", "SET", "notify-keyspace-events", "KEAnm")
	redisEar.must("PSUBSCRIBE", "__key*")
	yoreEar.must("PSUBSCRIBE", "__key*")

	d := &random{Rand: rand.New(rand.NewPCG(*seed, 0))}
	generators, reported, heard := weightedGenerators(t), map[string]bool{}, 0
	for n := 0; n < *steps && len(reported) < maxReports; n++ {
		g := generators[d.IntN(len(generators))]
		args := d.command(g)
		if differsOnPurpose(args) || g.changesProtocol {
			continue
		}
		reply, err := s.compare(g.loose, args...)
		s.episode = append(s.episode, step{args, d.keys, reply})
		want, got := redisEar.events(), yoreEar.events()
		heard += len(want)
		switch {
		case g.loose == hllSideEffectsUndone && (reply.IsError() || g.name == "PFCOUNT"):
			want, got = nil, nil // the comparison itself may write, to one server only
		case reply.IsError() || slices.ContainsFunc(reply.Elems, wiretest.Reply.IsError):
			want, got = withoutMisses(want), withoutMisses(got)
		case g.name == "XREAD": // Redis looks each key up twice, and reports both
			want, got = slices.Compact(slices.Sorted(slices.Values(want))), slices.Compact(slices.Sorted(slices.Values(got)))
		}
		if err == nil && !slices.Equal(want, got) && !reported[g.name] {
			reported[g.name] = true
			t.Errorf("-seed %d, step %d: %s → %.100s\n  Redis: %q\n  Yore:  %q", *seed, n, show(args), reply, want, got)
		}
		// A difference in the data is the other test's to report. Reading the keys also
		// has both servers drop those that were given a past deadline.
		for _, key := range d.keys {
			if err == nil {
				err = s.compareKey(key)
			}
		}
		if err != nil || len(s.episode) == episodeSteps {
			s.restart()
		}
		redisEar.events()
		yoreEar.events()
	}
	if heard == 0 {
		t.Error("Redis sent no event")
	}
}

// events returns the messages that a subscriber has been sent so far. It leaves out
// expired, whose moment each server chooses.
func (p peer) events() (events []string) {
	reply := p.must("PING")
	for reply.Elems[0].Text != "pong" {
		channel, payload := reply.Elems[2].Text, reply.Elems[3].Text
		if payload != "expired" && !strings.HasSuffix(channel, "__:expired") {
			events = append(events, fmt.Sprintf("%s %s", strings.TrimPrefix(channel, "__key"), payload))
		}
		var err error
		if reply, err = p.conn.Receive(); err != nil {
			p.t.Fatal(err)
		}
	}
	return events
}

// withoutMisses is for a command that failed, which may or may not have looked its keys up first.
func withoutMisses(events []string) []string {
	return slices.DeleteFunc(events, func(e string) bool { return strings.Contains(e, "keymiss") })
}
