//go:build unix

package cluster

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// Each fault is injected into a shard of three, and undone once the other nodes have served writes.
var faults = []struct {
	name   string
	inject func(w *workload)
}{
	{"kill the leader", func(w *workload) {
		n := w.leader()
		n.kill()
		w.awaitWrites()
		w.start(n)
	}},
	{"pause the leader", func(w *workload) {
		n := w.leader()
		n.pause(w.t)
		w.awaitWrites()
		n.resume(w.t)
	}},
	{"cut off the leader", func(w *workload) {
		n := w.leader()
		w.net.isolate(n)
		w.leaderAmong(without(w.nodes, n))
		w.awaitWrites()
		w.net.heal()
	}},
	{"cut off a follower", func(w *workload) {
		w.net.isolate(w.follower())
		w.awaitWrites()
		w.net.heal()
	}},
	{"compact while a follower is paused", func(w *workload) {
		n := w.follower()
		n.pause(w.t)
		w.awaitWrites()
		w.do("SAVE")
		w.forget(without(w.nodes, n))
		n.resume(w.t)
		w.awaitErased(w.nodes, "bait-for-compaction")
	}},
	{"fail over", func(w *workload) { w.operate("failover", w.follower().addr()) }},
	{"stop the leader", func(w *workload) {
		n := w.leader()
		n.stop(w.t)
		w.awaitWrites()
		w.start(n)
	}},
	{"replace the leader", func(w *workload) {
		old, fresh := w.leader(), w.spawn(1)[0]
		w.include(fresh)
		w.operate("add-node", old.addr(), fresh.addr())
		w.awaitWrites()
		w.operate("remove-node", fresh.addr(), old.addr())
		w.awaitWrites()
		w.discard(old)
	}},
	{"kill all", func(w *workload) {
		for _, n := range w.nodes {
			n.kill()
		}
		w.start(w.nodes...)
	}},
}

func TestFaults(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	audit := c.audit(true)
	c.create(3, c.spawn(3)...)
	random := rand.New(rand.NewPCG(*seed, 0))
	for range roundsOf(1, 10) {
		audit.beginRound()
		w := c.load()
		for _, i := range random.Perm(len(faults)) {
			w.awaitWrites()
			t.Log(time.Now().Format("15:04:05.000"), faults[i].name)
			faults[i].inject(w)
		}
		w.verifyRecovered()
		audit.endRound(w)
	}
	audit.finish()
}

// isolateSlowLeader cuts off a leader that is slow to notice, and has it asked to read and to write
// once the new leader has written. It returns an error if the old leader serves either.
func isolateSlowLeader(c *cluster) (errs error) {
	t := c.t
	majority := c.spawn(2)
	slow := c.spawn(1, "--cluster-node-timeout", "2500")[0]
	c.create(3, c.nodes...)
	c.do("MSET", "read", "old", "written", "old")
	if c.leader() != slow {
		c.operate("failover", slow.addr())
	}
	w := c.load()
	w.awaitWrites()
	c.net.isolate(slow)
	c.leaderAmong(majority)
	c.do("SET", "read", "new")

	reader, writer := slow.dial(t), slow.dial(t)
	must(t, errors.Join(reader.Send("GET", "read"), writer.Send("SET", "written", "by a minority")))
	for _, conn := range []*wiretest.Conn{reader, writer} {
		reply, err := conn.Receive()
		if must(t, err); !reply.IsError() {
			errs = errors.Join(errs, fmt.Errorf("a minority answered %v", reply))
		}
	}
	w.awaitWrites()
	c.net.heal()
	c.expect(`"old"`, "GET", "written")
	c.agree(c.nodes, "MGET", "read", "written")
	c.history("written", c.nodes)
	return errors.Join(errs, w.checkLinearizable())
}

func TestMinorityServesNothing(t *testing.T) {
	t.Parallel()
	must(t, isolateSlowLeader(newCluster(t)))
}

// The same test must fail for a binary that lacks a safeguard.
func TestMissingSafeguardsAreCaught(t *testing.T) {
	if !*long {
		t.Skip("builds more binaries, so it needs -long")
	}
	for _, s := range []struct{ name, file, sound, broken, symptom string }{
		{"no commit gate", "engine/pending.go", "replies := p.replies\n", "replies := p.replies[:0]\n", "is Illegal"},
		{"reads are not confirmed", "cluster/confirm.go", "current.won = r.poll()", "current.won = true", `a minority answered "old"`},
	} {
		t.Run(s.name, func(t *testing.T) {
			c := newCluster(t)
			c.program = buildWith(t, edit{"server/internal/" + s.file, s.sound, s.broken})
			if err := isolateSlowLeader(c); err == nil || !strings.Contains(err.Error(), s.symptom) {
				t.Fatalf("want a finding with %q, got %v", s.symptom, err)
			}
		})
	}
}
