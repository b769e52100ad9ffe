//go:build unix

package cluster

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/testutil/faultydisk"
	"github.com/yoredb/yore/tests/internal/rig"
)

func (n *node) breakDisk(t *testing.T, f faultydisk.Fault) {
	n.down.Store(true)
	must(t, faultydisk.Set(n.dir, f))
}

func (n *node) mendDisk(t *testing.T) {
	must(t, faultydisk.Set(n.dir, faultydisk.None))
	n.down.Store(false)
}

// converged returns an error unless every node of an idle shard has applied the same entries and
// commits, and finds all of the nodes healthy.
func (c *cluster) converged() (errs error) {
	var first topology.State
	for i, n := range c.nodes {
		r, err := n.report()
		if err != nil {
			return err
		}
		own, shard, _ := r.Own()
		if i == 0 {
			first = own
		}
		if own.Applied != first.Applied || own.LastCommit != first.LastCommit || own.Keys != first.Keys {
			errs = errors.Join(errs, fmt.Errorf("the nodes differ: %v is at %+v, and %v at %+v", c.nodes[0], first, n, own))
		}
		if shard.Stopped || shard.Healthy != len(c.nodes) {
			errs = errors.Join(errs, fmt.Errorf("%v finds its shard %+v: %+v", n, shard, r.States))
		}
	}
	return errs
}

// An outage keeps one node from doing its part, until it is ended.
type outage struct {
	name       string
	begin, end func(*cluster, *node)
}

func diskOutage(f faultydisk.Fault) outage {
	return outage{"disk: " + string(f), func(c *cluster, n *node) { n.breakDisk(c.t, f) }, func(c *cluster, n *node) { n.mendDisk(c.t) }}
}

var (
	paused = outage{"paused", func(c *cluster, n *node) { n.pause(c.t) }, func(c *cluster, n *node) { n.resume(c.t) }}
	absent = outage{"absent", func(_ *cluster, n *node) { n.kill() }, func(c *cluster, n *node) { c.start(n) }}

	outages = []outage{paused, absent, diskOutage(faultydisk.Full), diskOutage(faultydisk.HungSyncs), diskOutage(faultydisk.Hung)}
)

// forget has the nodes that are up drop their Raft logs, so that any other needs a full copy.
func (c *cluster) forget(up []*node) {
	c.t.Helper()
	c.do("SET", "bait", "bait-for-compaction")
	c.do("FORGET", "bait")
	c.awaitErased(up, "bait-for-compaction")
}

// What the rest of the shard does during an outage.
var meanwhile = []struct {
	name string
	do   func(w *workload, up []*node)
}{
	{"writes", func(*workload, []*node) {}},
	{"compacts", func(w *workload, up []*node) { w.forget(up) }},
	{"elects", func(w *workload, up []*node) {
		n := w.leaderAmong(up)
		n.kill()
		w.start(n)
	}},
	{"goes on for long", func(*workload, []*node) {
		if *long {
			time.Sleep(22 * time.Second) // until Raft retries as seldom as it ever does
		} else {
			time.Sleep(4 * time.Second)
		}
	}},
}

// Writes must go on during each outage. The next one begins at once, often on another node, and then
// no write succeeds until the first node has caught up by itself.
func TestOutages(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	audit := c.audit(false)
	c.program = faultyBinary(t)
	c.create(3, c.spawn(3)...)
	random := rand.New(rand.NewPCG(*seed, 1))
	for range roundsOf(1, 8) {
		audit.beginRound()
		w, events := c.load(), random.Perm(len(meanwhile))
		for step, i := range random.Perm(len(outages)) {
			o, event := outages[i], meanwhile[events[step%len(events)]]
			victim, role := c.leader(), "the leader"
			if random.IntN(2) == 0 {
				victim, role = without(c.nodes, victim)[random.IntN(2)], "a follower"
			}
			t.Logf("%s %s, %v, is out (%s) while the shard %s", time.Now().Format("15:04:05.000"), role, victim, o.name, event.name)
			o.begin(c, victim)
			w.awaitWrites()
			event.do(w, without(c.nodes, victim))
			w.awaitWrites()
			o.end(c, victim)
		}
		w.verifyRecovered()
		audit.endRound(w)
	}
	audit.finish()
}

// The checks of progress must fail for a binary whose nodes cannot catch up, and status must say why.
func TestNoProgressIsCaught(t *testing.T) {
	if !*long {
		t.Skip("builds another binary, so it needs -long")
	}
	c := newCluster(t)
	c.program = buildWith(t, edit{"server/internal/cluster/catchup.go", "isRemoteError(err, replica.ErrNeedsCopy)", "isRemoteError(err, replica.ErrNeedsCopy) && false"})
	c.create(3, c.spawn(3)...)
	w, behind := c.load(), c.follower()
	behind.kill()
	c.forget(without(c.nodes, behind))
	c.start(behind)
	leader := c.leader()
	c.awaitStatus(leader, 0, behind.addr()+" is behind, and has made no progress", "one failure from stopping")
	c.awaitPage(behind, "/readyz", http.StatusServiceUnavailable, "no progress")

	other := without(c.nodes, leader, behind)[0]
	other.kill()
	c.awaitStatus(leader, 1, "Shard 1 takes no writes")
	if w.writesWithin(rig.Patience/10) == nil {
		t.Fatal("a shard with one node stuck and one down seems to take writes")
	}
	c.start(other)
	w.awaitWrites()
	w.stop()
	if err := within(rig.Patience/10, c.converged); err == nil || !strings.Contains(err.Error(), "the nodes differ") {
		t.Fatalf("want a finding that the nodes differ, got %v", err)
	}
}
