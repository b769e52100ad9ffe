//go:build unix

package cluster

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/tests/internal/rig"
)

func killNodes(nodes ...*node) {
	for _, n := range nodes {
		n.kill()
	}
}

// says runs "yore cluster", which must succeed and print a text.
func (c *cluster) says(text string, args ...string) string {
	c.t.Helper()
	p := c.begin(args...)
	if c.succeeds(p); !strings.Contains(p.Output(), text) {
		c.t.Fatalf("yore cluster %q did not say %q:\n%s", args, text, p.Output())
	}
	return p.Output()
}

// recoverFrom restarts a dead node as its shard's only member, and leaves the lost nodes out of c.
func (c *cluster) recoverFrom(survivor *node, lost ...*node) {
	c.t.Helper()
	c.nodes = without(c.nodes, lost...)
	c.says("only member", "recover", "--dir", survivor.dir, "--yes")
	c.start(survivor)
}

// unchanged is verify without the search of the files.
func (a *sampleKeys) unchanged(c *cluster) {
	c.t.Helper()
	for q, want := range a.answers {
		c.expect(want, strings.Fields(q)...)
	}
}

// writeAbove checks that a key's next version is above one that was handed out.
func (c *cluster) writeAbove(key string, version int64) {
	c.t.Helper()
	c.do("SET", key, "new")
	if now := c.do("VERSION", key).Int; now <= version {
		c.t.Fatalf("%s has version %d, and %d had been handed out", key, now, version)
	}
}

// awaitApplied waits until a node has applied all that its leader has.
func (c *cluster) awaitApplied(n, leader *node) {
	c.t.Helper()
	goal, err := leader.report()
	must(c.t, err)
	eventually(c.t, func() error {
		r, err := n.report()
		if err == nil && r.States[r.Self.ID].Applied < goal.States[goal.Self.ID].Applied {
			err = fmt.Errorf("%v is behind", n)
		}
		return err
	})
}

func (c *cluster) awaitTurnedAway(nodes ...*node) {
	c.t.Helper()
	for _, n := range nodes {
		eventually(c.t, func() error {
			r, err := n.report()
			if err == nil && !strings.Contains(r.States[r.Self.ID].Error, "was recovered without this node") {
				err = fmt.Errorf("%v is in the state %+v", n, r.States[r.Self.ID])
			}
			return err
		})
		eventually(c.t, func() error {
			return exchange(n.dial(c.t), "SET k old", "(error) MOVED", "READONLY", "OK", "GET k", "(error) MOVED")
		})
	}
}

// awaitOneOwner waits until no job runs, all nodes agree on the owners, and exactly one node serves each key.
func (c *cluster) awaitOneOwner(keys []string) {
	c.t.Helper()
	eventually(c.t, func() error {
		var first string
		for _, n := range c.nodes {
			r, err := n.report()
			if err != nil {
				return err
			}
			view := fmt.Sprint(r.Map.Shards)
			if r.Map.Job != nil || !r.Map.Unowned().Empty() || first != "" && view != first {
				return fmt.Errorf("%v has the map %+v, and the first node has %s", n, r.Map, first)
			}
			first = view
		}
		return nil
	})
	for _, key := range keys {
		c.do("EXISTS", key)
		owners := slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool {
			_, err := n.do("EXISTS", key)
			return err != nil
		})
		if len(owners) > 1 {
			c.t.Fatalf("%v all serve %s", owners, key)
		}
	}
}

// awaitKeyCount waits until the leaders have that many keys in all, and so no copy of another's.
func (c *cluster) awaitKeyCount(want int) {
	c.t.Helper()
	eventually(c.t, func() error {
		var sum int64
		for _, n := range c.nodes {
			if r, err := n.report(); err == nil && r.States[r.Self.ID].Role == topology.Leading {
				sum += r.States[r.Self.ID].Keys
			}
		}
		if sum != int64(want) {
			return fmt.Errorf("the leaders have %d keys, want %d", sum, want)
		}
		return nil
	})
}

func TestRecoverAShard(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 1, 3)
	kept := c.sampleKeys()
	c.do("SET", "k", "seen by all")
	c.agree(c.nodes, "GET", "k")
	survivor := c.follower()
	old := without(c.nodes, survivor)
	c.refuses("stop it first", "recover", "--dir", survivor.dir, "--yes")
	c.refuses("is not the folder of a member", "recover", "--dir", t.TempDir(), "--yes")
	survivor.kill()
	c.do("SET", "k", "lost")
	handedOut := c.do("VERSION", "k").Int
	killNodes(old...)

	c.sub("it ranks the survivors, and asks first", func(c *cluster) {
		position := func(n *node) (at []int) {
			_, rest, _ := strings.Cut(c.says("will be lost", "recover", "--dir", n.dir, "--dry-run"), "term ")
			at = make([]int, 2)
			_, err := fmt.Sscanf(rest, "%d, entry %d", &at[0], &at[1])
			must(c.t, err)
			return at
		}
		if behind, ahead := position(survivor), position(old[0]); slices.Compare(behind, ahead) >= 0 {
			c.t.Fatalf("the node that missed a write is at %v, and another is at %v", behind, ahead)
		}
		c.refuses("nothing has changed", "recover", "--dir", survivor.dir)
	})

	c.sub("it can be killed and repeated", func(c *cluster) {
		began := time.Now()
		c.operate("recover", "--dir", survivor.dir, "--dry-run")
		took, random, kills := time.Since(began), rand.New(rand.NewPCG(*seed, 0)), 4
		if *long {
			kills = 100
		}
		for range kills {
			p := c.begin("recover", "--dir", survivor.dir, "--yes")
			time.Sleep(time.Duration(random.Int64N(2 * int64(took))))
			p.Kill()
		}
		c.operate("recover", "--dir", survivor.dir, "--yes")
	})

	c.sub("the old majority stops when the survivor starts", func(c *cluster) {
		c.start(old...)
		c.leaderAmong(old)
		c.recoverFrom(survivor, old...)
		c.awaitTurnedAway(old...)
		kept.unchanged(c)
		c.expect(`"seen by all"`, "GET", "k")
		c.writeAbove("k", handedOut)
		c.refuses("start it on an empty folder", "add-node", survivor.addr(), old[0].addr())
		c.refuses("was recovered without this node", "status", old[0].addr())
	})

	c.sub("the shard grows again", func(c *cluster) {
		killNodes(old...)
		for _, n := range c.spawn(2) {
			c.operate("add-node", survivor.addr(), n.addr())
		}
		survivor.kill()
		c.start(old...)
		c.awaitTurnedAway(old...)
		kept.unchanged(c)
		c.writeAbove("another", handedOut)
	})
}

func TestRecoverAppliesTheWholeLog(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 1, 2)
	for attempt := 1; ; attempt++ {
		leader, follower := c.leader(), c.follower()
		conn := leader.dial(t)
		follower.kill()
		must(t, conn.Send("SET", "k", "on the leader alone"))
		_, _ = conn.Receive() // the write is in doubt, or was refused
		if lacks(leader.dir, "on the leader alone") != nil {
			leader.kill()
			c.says("not known to be committed: 1", "recover", "--dir", leader.dir, "--dry-run")
			c.recoverFrom(leader, follower)
			c.expect(`"on the leader alone"`, "GET", "k")
			return
		}
		if attempt == 10 {
			t.Fatal("the leader always stepped down before the write came")
		}
		c.start(follower)
	}
}

func TestRecoverAfterMissedMoves(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 1, 3)
	kept := c.sampleKeys()
	second := c.spawn(1)[0]
	// missing runs an order while one node of the first shard is down, and then loses the other two.
	missing := func(c *cluster, shard []*node, order func(entry string)) *node {
		leader := c.leaderAmong(shard)
		survivor := without(shard, leader)[0]
		c.awaitApplied(survivor, leader)
		survivor.kill()
		order(leader.addr())
		killNodes(without(shard, survivor)...)
		c.recoverFrom(survivor, without(shard, survivor)...)
		return survivor
	}
	shard := without(c.nodes, second)

	c.sub("the coordinator missed a new shard, and the slots that went there", func(c *cluster) {
		shard = []*node{missing(c, shard, func(entry string) {
			c.operate("scale", entry, "--add", second.addr(), "--replicas", "0")
		})}
		c.awaitOneOwner(kept.keys)
		c.awaitBalanced(2)
		c.awaitKeyCount(len(kept.keys))
		kept.unchanged(c)
	})

	c.sub("it missed the slots that came back", func(c *cluster) {
		for _, n := range c.spawn(2) {
			c.operate("add-node", shard[0].addr(), n.addr())
			shard = append(shard, n)
		}
		m := c.newestMap()
		lost := slices.DeleteFunc(slices.Clone(kept.keys), func(key string) bool { return c.replicas(m, key)[0] != second })
		handedOut := c.do("VERSION", lost[0]).Int
		survivor := missing(c, shard, func(entry string) { c.operate("scale", entry, "--remove", second.addr()) })
		c.nodes = []*node{survivor}
		eventually(c.t, func() error { return exchange(survivor.dial(c.t), "DBSIZE", "(integer)") })
		eventually(c.t, func() error {
			r, err := survivor.report()
			if err == nil && r.Map.Unowned().Empty() {
				err = fmt.Errorf("the map is %+v", r.Map)
			}
			return err
		})
		c.refuses("8192-16383 have no owner", "status", survivor.addr())
		if r, err := survivor.dial(c.t).Do("GET", lost[0]); err != nil || !strings.Contains(r.String(), "CLUSTERDOWN Hash slot not served") {
			c.t.Errorf("a key with no owner gave %v, %v", r, err)
		}
		c.says("give slots 8192-16383 to shard 1", "assign-slots", survivor.addr())
		c.awaitOneOwner(kept.keys)
		c.expect("[]", "HISTORY", lost[0])
		c.writeAbove(lost[0], handedOut)
		history := c.do("HISTORY", lost[0]).String()

		// The slots are like any others from now on.
		survivor.kill()
		c.start(survivor)
		c.operate("scale", survivor.addr(), "--add", c.spawn(1)[0].addr())
		c.expect(history, "HISTORY", lost[0])
		c.awaitKeyCount(len(kept.keys) - len(lost) + 1)
	})
}

func TestRecoverDuringAMove(t *testing.T) {
	t.Parallel()
	type round struct{ part, step, bytes string }
	var rounds []round
	for _, step := range steps {
		for _, part := range []string{"source", "target"} {
			if *long || part == "source" && step.name == "gaining" {
				rounds = append(rounds, round{part, step.name, step.bytes})
			}
		}
	}
	for _, r := range rounds {
		t.Run(r.part+" while "+r.step, func(t *testing.T) {
			t.Parallel()
			c := formCluster(t, 1, 2)
			kept := c.sampleKeys()
			shard, added := slices.Clone(c.nodes), c.spawn(2)
			entry := c.leader()
			// In a shard of two, each node has every committed entry.
			survivor := without(shard, entry)[0]
			if r.part == "target" {
				shard, survivor = added, added[1]
			}
			died := make(chan struct{})
			armed := trigger{bytes: r.bytes, drop: true, action: func() {
				killNodes(shard...)
				close(died)
			}}
			if r.bytes != steps[0].bytes {
				armed.after = steps[0].bytes
			}
			c.net.arm(armed)
			scale := c.begin("scale", entry.addr(), "--add", commas(added))
			select {
			case <-died:
			case <-time.After(rig.Patience):
				t.Fatalf("the move never came to that step:\n%s", scale.Output())
			}
			scale.Kill()
			c.recoverFrom(survivor, without(shard, survivor)...)

			c.awaitOneOwner(kept.keys)
			c.awaitBalanced(2)
			c.awaitKeyCount(len(kept.keys))
			kept.unchanged(c)
		})
	}
}
