//go:build unix

package cluster

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/tests/internal/rig"
)

// sampleKeys are keys all over the slots, and the replies about them that no move may change.
type sampleKeys struct {
	*cluster
	keys    []string
	answers map[string]string // by command
}

func sampleValue(key string) string { return "<value of " + key + ">" }

func (c *cluster) sampleKeys() *sampleKeys {
	c.t.Helper()
	a := &sampleKeys{c, spread("kept", 12), map[string]string{}}
	for _, key := range a.keys {
		c.do("SET", key, sampleValue(key))
		c.do("DEL", key)
		c.do("SET", key, sampleValue(key)+" again", "EX", "100000")
		questions := []string{"GETV " + key, "PEXPIRETIME " + key, "HISTORY " + key}
		for _, entry := range c.history(key, nil) {
			questions = append(questions, "GETAT "+key+" "+entry.Field("time").Text)
		}
		for _, q := range questions {
			a.answers[q] = c.do(strings.Fields(q)...).String()
		}
	}
	return a
}

// verify also waits for each key to be gone from the files of all but its owner.
func (a *sampleKeys) verify() {
	a.t.Helper()
	m := a.newestMap()
	for q, want := range a.answers {
		args := strings.Fields(q)
		a.expect(want, args...)
		a.agree(a.replicas(m, args[1]), args...)
	}
	for _, key := range a.keys {
		a.awaitOnDisk(a.replicas(m, key), sampleValue(key))
		a.awaitErased(without(a.nodes, a.replicas(m, key)...), sampleValue(key))
	}
}

// awaitBalanced waits for the job to end with the ranges spread over that many shards.
func (c *cluster) awaitBalanced(shards int) {
	c.t.Helper()
	eventually(c.t, func() error {
		m := c.newestMap()
		var all slot.Set
		for _, s := range m.Shards {
			if n := s.Ranges.Len(); n < slot.Ranges/shards || n > (slot.Ranges+shards-1)/shards || !all.Intersect(s.Ranges).Empty() {
				return fmt.Errorf("shard %d has slots %v in %+v", s.ID, s.Ranges, m)
			}
			all = all.Union(s.Ranges)
		}
		if m.Job != nil || len(m.Shards) != shards || all != slot.Every() {
			return fmt.Errorf("the map is %+v", m)
		}
		return nil
	})
}

// awaitNoShard waits until some nodes are in no shard.
func (c *cluster) awaitNoShard(nodes ...*node) {
	c.t.Helper()
	for _, n := range nodes {
		eventually(c.t, func() error {
			r, err := n.report()
			if err == nil && r.Shard != 0 {
				err = fmt.Errorf("%v is still in shard %d", n, r.Shard)
			}
			return err
		})
	}
}

func TestScale(t *testing.T) {
	t.Parallel()
	size := 2
	if *long {
		size = 3
	}
	c := formCluster(t, 1, size)
	first := c.nodes
	a, w := c.sampleKeys(), c.load()
	added := c.spawn(2 * size)
	w.include(added...)
	w.awaitWrites()
	then := c.do("NOW").Text
	for _, key := range w.keys {
		a.answers["GETAT "+key+" "+then] = c.do("GETAT", key, then).String()
	}

	c.operate("scale", first[0].addr(), "--add", commas(added))
	c.awaitBalanced(3)
	w.awaitWrites()
	a.verify()
	c.sub("publish", publish)
	c.sub("one slot to a command", func(c *cluster) {
		c.whileLeadersStay(0, func() error {
			here, there := a.keys[0], a.keys[11]
			owner := c.leaderAmong(c.replicas(c.newestMap(), here))
			return exchange(owner.dial(c.t),
				"MGET "+here+" "+there, "(error) CROSSSLOT", "GET "+there, "(error) MOVED",
				"MULTI", "OK", "GET "+here, "QUEUED", "GET "+a.keys[1], "QUEUED", "EXEC", "(error) CROSSSLOT",
				"EVAL|return redis.call('GET', '"+there+"')|0", "(error) ERR Script attempted to access a non local key",
				"SELECT 1", "(error) ERR SELECT is not allowed",
				fmt.Sprint("CLUSTER GETKEYSINSLOT ", slot.Of([]byte(here)), " 9"), `["`+here+`"]`)
		})
	})

	// The first shard is the coordinator, which must hand that role to another before it is removed.
	c.operate("scale", first[0].addr(), "--remove", first[0].addr())
	c.awaitBalanced(2)
	a.verify()
	c.discard(first...)
	w.verify()
	c.operate("snapshot", added[0].addr())
}

// A step of a move is known by what first crosses the network in it.
var steps = []struct{ name, bytes string }{
	{"asking for history", `"first":true`},
	{"sending history", "<value of kept"},
	{"asking for the rest", `"last":true`},
	{"pausing", `"pause":{`},
	{"gaining", `"gain":"`},
	{"releasing", `/release `},
	{"losing", `"lose":"`},
	{"ending", `"end_move":`},
	{"recording", `"done":1`},
}

// leaderInMove returns the last known leader of the source, target or coordinator of the move
// that is being made, or nil for any other part. It waits for nothing, since the network may be standing still.
func (c *cluster) leaderInMove(part string) (leader *node) {
	c.t.Helper()
	m := c.newestMap()
	if m.Job == nil {
		c.t.Fatal("no job is running")
	}
	move := m.Job.Moves[min(m.Job.Done, len(m.Job.Moves)-1)]
	var best uint64
	for _, n := range c.nodesOf(m, map[string]int{"source": move.From, "target": move.To, "coordinator": m.Coordinator}[part]) {
		r, err := n.report()
		must(c.t, err)
		state := r.States[r.Self.ID]
		rank := 2 * state.Term
		if state.Role == topology.Leading {
			rank++
		}
		if rank >= best {
			best, leader = rank, n
		}
	}
	return leader
}

// Each round adds a third shard or removes it, and disturbs one of the two moves that this
// takes. The coordinator takes part in the first move, and not in the second.
func TestFaultsDuringMoves(t *testing.T) {
	t.Parallel()
	type round struct {
		step   int
		victim string
		cut    bool // it is cut off, and not killed
	}
	var rounds []round
	for step := range steps {
		for _, victim := range []string{"source", "target", "coordinator", "operator"} {
			if rounds = append(rounds, round{step, victim, false}); victim != "operator" {
				rounds = append(rounds, round{step, victim, true})
			}
		}
	}
	random := rand.New(rand.NewPCG(*seed, 1))
	random.Shuffle(len(rounds), func(i, j int) { rounds[i], rounds[j] = rounds[j], rounds[i] })
	rounds = rounds[:roundsOf(2, len(rounds))]

	c := newCluster(t)
	audit := c.audit(false)
	c.create(3, c.spawn(6)...)
	a, entry, third := c.sampleKeys(), c.nodes[0].addr(), c.spawn(3)
	for i, r := range rounds {
		c.sub(fmt.Sprintf("%s %s while %s", map[bool]string{false: "kill", true: "cut off"}[r.cut], r.victim, steps[r.step].name), func(c *cluster) {
			audit.beginRound()
			w := c.load()
			w.awaitWrites()
			if i%2 == 0 {
				c.awaitNoShard(third...)
			}
			scaleArgs, shards := []string{"scale", entry, "--add", commas(third)}, 3
			if i%2 == 1 {
				scaleArgs, shards = []string{"scale", entry, "--remove", third[0].addr()}, 2
			}
			reached, resume := make(chan struct{}), make(chan *node)
			defer close(resume)
			armed := trigger{bytes: steps[r.step].bytes, drop: random.IntN(2) == 0, action: func() {
				close(reached)
				if n := <-resume; n != nil {
					c.net.cut[n.peerAddr()] = true
				}
			}}
			if r.victim == "coordinator" || random.IntN(2) == 0 {
				armed.after, armed.bytes = `"done":1`, strings.Replace(armed.bytes, `"done":1`, `"done":2`, 1)
			}
			c.net.arm(armed)
			operator := c.begin(scaleArgs...)
			select {
			case <-reached:
			case <-time.After(rig.Patience):
				c.t.Fatalf("the step was never reached:\n%s", operator.Output())
			}
			switch victim := c.leaderInMove(r.victim); {
			case r.victim == "operator":
				operator.Kill()
				if resume <- nil; shards == 3 { // the address of a node that has gone is not known again
					c.operate(scaleArgs...)
				}
			case r.cut:
				resume <- victim
				c.awaitBalanced(shards)
				w.awaitWrites()
				c.net.heal()
				c.succeeds(operator)
			default:
				victim.kill()
				resume <- nil
				c.succeeds(operator)
				c.awaitBalanced(shards)
				c.start(victim)
			}
			c.awaitBalanced(shards)
			w.verify()
			a.verify()
			audit.endRound(w)
		})
	}
	audit.finish()
}

func TestClusterOperations(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 1, 1)
	first, entry := c.nodes[0], c.nodes[0].addr()
	a, second := c.sampleKeys(), c.spawn(1)[0]
	add := []string{"scale", entry, "--add", second.addr()}

	c.sub("refused operations change nothing", func(c *cluster) {
		before := c.newestMap().Version
		used := newNode(c.t)
		used.serve(c.t, used.command(c.program))
		must(c.t, exchange(used.dial(c.t), "SET mine 1", "OK"))
		c.refuses("--cluster-enabled yes", "scale", entry, "--add", used.addr())
		used.stop(c.t)
		c.refuses("no server answers", "scale", entry, "--add", used.addr())
		c.start(c.addBehindProxy(used))
		c.refuses("is not empty", "scale", entry, "--add", commas([]*node{second, used}))
		c.discard(used)

		c.net.isolate(second)
		c.refuses("cannot reach the cluster port", add...)
		c.net.heal()
		c.refuses("the last shard cannot be removed", "scale", entry, "--remove", entry)
		c.refuses("last node of its shard", "remove-node", entry, entry)
		conn := first.dial(c.t)
		must(c.t, exchange(conn, "SELECT 1", "OK", "SET elsewhere 1", "OK"))
		c.refuses("only database 0", add...)
		must(c.t, exchange(conn, "DEL elsewhere", "(integer) 1"))
		c.operate(append(add, "--dry-run")...)

		r, err := second.report()
		if must(c.t, err); r.Map != nil || c.newestMap().Version != before {
			c.t.Fatalf("the maps have changed, to %+v and %+v", c.newestMap(), r.Map)
		}
	})

	c.sub("one job at a time, and cancel", func(c *cluster) {
		// The new shard is cut off before it can ask for the pause, so the job cannot end.
		stuck := make(chan struct{})
		c.net.arm(trigger{bytes: `"last":true`, drop: true, action: func() {
			c.net.cut[second.peerAddr()] = true
			close(stuck)
		}})
		operator := c.begin(add...)
		select {
		case <-stuck:
		case <-time.After(rig.Patience):
			c.t.Fatalf("the move never began:\n%s", operator.Output())
		}
		c.refuses("`scale --add "+second.addr()+"` is running", "snapshot", entry)
		c.operate("cancel", entry)
		c.net.heal()
		fails(c.t, operator, "cancel")
		c.awaitBalanced(1)
		a.verify()
		c.awaitNoShard(second)
	})

	c.sub("clients of a range that moves", func(c *cluster) {
		keys := spread("moving", 2)
		stays, goes := keys[0], keys[1]
		staying, going := c.block(first, "BLPOP", stays, "0"), c.block(first, "BLPOP", goes, "0")
		watcher := first.dial(c.t)
		must(c.t, exchange(watcher, "WATCH "+goes, "OK"))

		c.do("FUNCTION", "LOAD", library)
		c.do("MSET", "{"+stays+"}saved", "before", "{"+goes+"}saved", "before")
		c.do("SAVE")
		client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{entry}})
		defer func() { _ = client.Close() }()
		must(c.t, count(c, client, func(func()) { c.operate(add...) }))
		c.awaitBalanced(2)
		must(c.t, exchange(first.dial(c.t), "GET "+counter, moved(counter, second)))

		must(c.t, exchange(going, "", moved(goes, second)))
		c.do("RPUSH", goes, "unseen by the watcher")
		must(c.t, exchange(watcher, "MULTI", "OK", "SET {"+stays+"}flag 1", "QUEUED", "EXEC", "(nil array)"))
		c.do("RPUSH", stays, "x")
		must(c.t, exchange(staying, "", `["`+stays+`", "x"]`))
		a.verify()
	})

	c.sub("functions reach a new shard", func(c *cluster) {
		c.expect("(integer) 1", "FCALL", "bump", "1", "{"+counter+"}bumped")
	})

	c.sub("LOAD and REWIND bring back no key that has left", func(c *cluster) {
		for _, args := range [][]string{{"REWIND", "0"}, {"LOAD"}} {
			if _, err := first.do(args...); err != nil && !strings.Contains(err.Error(), "slots have moved") {
				c.t.Fatal(err)
			}
			keys, err := first.do("KEYS", "*")
			must(c.t, err)
			for _, key := range keys.Texts() {
				if c.replicas(c.newestMap(), key)[0] != first {
					c.t.Fatalf("after %v, the old owner has %s", args, key)
				}
			}
		}
	})
}
