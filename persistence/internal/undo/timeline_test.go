package undo

import (
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
)

// Each write is a client, a command and the string's value afterwards. The string starts as 100.
func TestRulesForAString(t *testing.T) {
	for _, c := range []struct{ writes, want, forced, reason string }{
		{"bad set 2", "100", "100", ""},
		{"bad set 2, site set 2", "2", "100", writtenSince},
		{"bad set 2, site set 3, bad set 4", "3", "3", ""},
		{"bad set 2, site append 21, bad set 4", "4", "100", writtenSince},
		{"bad set 2, bad set 100, site set 3", "3", "3", ""},
		{"bad decrby 70, site incrby 75", "105", "105", ""},
		{"bad decrby 70, site incr 71, bad set 0", "101", "101", ""},
		{"bad decrby 70, site incr 71, bad set 100, site incr 101", "101", "100", writtenSince},
		{"bad incrbyfloat 100.1, site incrbyfloat 100.3", "100.2", "100.2", ""},
		{"bad decrby 0, site incrby 9223372036854775807", "9223372036854775807", "100", notANumber},
	} {
		for force, want := range map[bool]string{false: c.want, true: c.forced} {
			s := &Selection{To: 100, Selector: history.Selector{Client: []byte("bad")}}
			timeline, got := New(kv.Meta{Kind: kv.String}, []byte("100"), nil, 1<<20), ""
			for i, write := range strings.Split(c.writes, ", ") {
				words := strings.Fields(write)
				got = words[2]
				timeline.Apply(s.Writer(int64(i+1), []byte(words[0]), []byte(words[1])), &commit.Effect{Op: commit.Put, Kind: uint8(kv.String), Value: []byte(got)})
			}
			outcome, err := timeline.Plan(s, force, 100)
			if err != nil {
				t.Fatal(err)
			}
			reason := ""
			if len(outcome.Conflicts) > 0 {
				reason = outcome.Conflicts[0].Reason
			}
			if outcome.Edit != nil {
				got = string(outcome.Edit.Whole.Packed)
			}
			if got != want || reason != c.reason {
				t.Errorf("%s (force: %t) gives %s, %q; want %s, %q", c.writes, force, got, reason, want, c.reason)
			}
		}
	}
}

func TestAPatchWithoutItsValueFailsUnlessTheKeyIsForgotten(t *testing.T) {
	s := &Selection{To: 100}
	timeline, w := New(kv.Meta{}, nil, nil, 1<<20), s.Writer(1, nil, []byte("hset"))
	timeline.Apply(w, &commit.Effect{Op: commit.Patch, Kind: uint8(kv.Hash)})
	if _, err := timeline.Plan(s, false, 100); err == nil {
		t.Error("the patch was accepted")
	}
	timeline.Apply(w, &commit.Effect{Op: commit.Forgotten})
	if outcome, err := timeline.Plan(s, false, 100); err != nil || outcome.Edit != nil {
		t.Errorf("a forgotten key gives %+v, %v", outcome, err)
	}
}
