//go:build unix

package cluster

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// A cluster is some nodes and the network between them.
type cluster struct {
	t       *testing.T
	program string
	net     *network
	nodes   []*node
	flags   []string // for every node
}

func newCluster(t *testing.T) *cluster {
	c := &cluster{t: t, program: *binary, net: newNetwork()}
	t.Cleanup(c.net.close)
	return c
}

// formCluster returns a cluster of some shards of some nodes each.
func formCluster(t *testing.T, shards, size int) *cluster {
	t.Helper()
	c := newCluster(t)
	c.create(size, c.spawn(shards*size)...)
	return c
}

// addBehindProxy makes a node ready to start behind a proxy.
func (c *cluster) addBehindProxy(n *node, flags ...string) *node {
	front, err := c.net.proxy(n.peerAddr())
	must(c.t, err)
	n.flags = slices.Concat([]string{
		"--cluster-enabled", "yes", "--cluster-port", n.peerPort, "--cluster-node-timeout", "300",
		"--cluster-announce", fmt.Sprintf("%v@%d", n, front.Port),
	}, c.flags, flags)
	c.nodes = append(c.nodes, n)
	return n
}

// spawn starts empty nodes.
func (c *cluster) spawn(count int, flags ...string) (nodes []*node) {
	c.t.Helper()
	for range count {
		nodes = append(nodes, c.addBehindProxy(newNode(c.t), flags...))
	}
	c.start(nodes...)
	return nodes
}

func (c *cluster) start(nodes ...*node) {
	c.t.Helper()
	for _, n := range nodes {
		n.serve(c.t, n.command(c.program, n.flags...))
	}
}

// discard stops nodes that have left the cluster.
func (c *cluster) discard(nodes ...*node) {
	c.t.Helper()
	for _, n := range nodes {
		n.stop(c.t)
	}
	c.nodes = without(c.nodes, nodes...)
}

func without(nodes []*node, some ...*node) []*node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n *node) bool { return slices.Contains(some, n) })
}

func addrs(nodes []*node) (list []string) {
	for _, n := range nodes {
		list = append(list, n.addr())
	}
	return list
}

func commas(nodes []*node) string { return strings.Join(addrs(nodes), ",") }

// begin starts "yore cluster".
func (c *cluster) begin(args ...string) *rig.Process {
	c.t.Helper()
	p, err := rig.Start(rig.Command{Args: append([]string{c.program, "cluster"}, args...), Dir: c.t.TempDir()})
	must(c.t, err)
	c.t.Cleanup(p.Kill)
	return p
}

func (c *cluster) succeeds(p *rig.Process) {
	c.t.Helper()
	if status, err := p.Wait(); status != 0 || err != nil {
		c.t.Fatalf("yore cluster ended with status %d, %v:\n%s", status, err, p.Output())
	}
}

// operate runs "yore cluster", which must succeed.
func (c *cluster) operate(args ...string) {
	c.t.Helper()
	c.succeeds(c.begin(args...))
}

// refuses runs "yore cluster", which must fail and say why.
func (c *cluster) refuses(why string, args ...string) {
	c.t.Helper()
	fails(c.t, c.begin(args...), why)
}

func fails(t *testing.T, p *rig.Process, why string) {
	t.Helper()
	if status, err := p.Wait(); status <= 0 || !strings.Contains(p.Output(), why) {
		t.Fatalf("want a failure with %q, got status %d, %v:\n%s", why, status, err, p.Output())
	}
}

func (c *cluster) create(size int, nodes ...*node) {
	c.t.Helper()
	c.operate(append([]string{"create", "--replicas", fmt.Sprint(size - 1)}, addrs(nodes)...)...)
}

// leaderAmong waits for one of some nodes to lead in the latest term that any of them knows.
func (c *cluster) leaderAmong(nodes []*node) (leader *node) {
	c.t.Helper()
	eventually(c.t, func() error {
		var latest uint64
		leader = nil
		for _, n := range nodes {
			r, err := n.report()
			if err != nil {
				continue
			}
			state := r.States[r.Self.ID]
			if state.Term > latest {
				latest, leader = state.Term, nil
			}
			if state.Term == latest && state.Role == topology.Leading {
				leader = n
			}
		}
		if leader == nil {
			return fmt.Errorf("none of %v leads", nodes)
		}
		_, err := leader.do("NOW")
		return err
	})
	return leader
}

// leader is for a cluster of one shard.
func (c *cluster) leader() *node {
	c.t.Helper()
	return c.leaderAmong(c.nodes)
}

func (c *cluster) follower() *node {
	c.t.Helper()
	return without(c.nodes, c.leader())[0]
}

// newestMap returns the newest map of any node.
func (c *cluster) newestMap() (newest *topology.Map) {
	c.t.Helper()
	for _, n := range c.nodes {
		if r, err := n.report(); err == nil && r.Map != nil && (newest == nil || r.Map.Version > newest.Version) {
			newest = r.Map
		}
	}
	if newest == nil {
		c.t.Fatal("no node has a map")
	}
	return newest
}

// replicas returns the nodes of the shard that has a key.
func (c *cluster) replicas(m *topology.Map, key string) []*node {
	return c.nodesOf(m, m.Owner(slot.RangeOf([]byte(key))).ID)
}

func (c *cluster) nodesOf(m *topology.Map, id int) []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool {
		shard, _ := m.Find(n.addr())
		return shard == nil || shard.ID != id
	})
}

// do has some leader run a command. It is sent again whatever goes wrong, so it must be
// one that can be repeated.
func (c *cluster) do(args ...string) (reply wiretest.Reply) {
	c.t.Helper()
	eventually(c.t, func() (errs error) {
		for _, n := range c.nodes {
			if n.down.Load() {
				continue
			}
			var err error
			if reply, err = n.do(args...); reply.IsError() && strings.HasPrefix(reply.Text, "MOVED ") {
				reply, err = send(strings.Fields(reply.Text)[2], args)
			}
			if err == nil {
				return nil
			}
			errs = errors.Join(errs, err)
		}
		return errs
	})
	return reply
}

// expect is do for a command whose reply is known.
func (c *cluster) expect(want string, args ...string) {
	c.t.Helper()
	if got := c.do(args...).String(); got != want {
		c.t.Fatalf("%.40q gave %.200s, want %.200s", args, got, want)
	}
}

// agree waits until some replicas answer a read as their leader does.
func (c *cluster) agree(replicas []*node, args ...string) {
	c.t.Helper()
	want := c.do(args...).String()
	for _, n := range replicas {
		eventually(c.t, func() error {
			got, err := n.stale(args...)
			if err == nil && got.String() != want {
				err = fmt.Errorf("%q gives %.2000s at %v, and %.2000s at the leader", args, got, n, want)
			}
			return err
		})
	}
}

// history returns all of a key's, once some replicas agree on it.
func (c *cluster) history(key string, replicas []*node) (entries []wiretest.Reply) {
	c.t.Helper()
	const page = 5000
	for args := []string{"HISTORY", key, "ASC", "COUNT", fmt.Sprint(page)}; ; {
		more := c.do(args...).Elems
		c.agree(replicas, args...)
		if entries = append(entries, more...); len(more) < page {
			return entries
		}
		args = append(args[:5], "FROM", "("+more[page-1].Field("time").Text)
	}
}

// awaitErased waits until no file of some nodes holds a text.
func (c *cluster) awaitErased(nodes []*node, text string) {
	c.t.Helper()
	for _, n := range nodes {
		eventually(c.t, func() error { return lacks(n.dir, text) })
	}
}

// terms returns the sum of the shards' terms, which rises with every election.
func (c *cluster) terms() (sum int) {
	c.t.Helper()
	m := c.newestMap()
	for _, shard := range m.Shards {
		var term uint64
		leader := c.leaderAmong(c.nodesOf(m, shard.ID))
		if r, err := leader.report(); err == nil {
			term = r.States[r.Self.ID].Term
		}
		sum += int(term)
	}
	return sum
}

// whileLeadersStay checks something that is promised only while no leader changes, apart from a
// number of planned elections. A failure is tried again if, and only if, there were more elections.
func (c *cluster) whileLeadersStay(planned int, try func() error) {
	c.t.Helper()
	for attempt := 1; ; attempt++ {
		before := c.terms()
		err := try()
		if err == nil {
			return
		}
		if c.terms() <= before+planned || attempt == 10 {
			c.t.Fatal(err)
		}
		c.t.Logf("again, after an election that was not planned: %v", err)
	}
}

// sub runs a subtest on the same nodes.
func (c *cluster) sub(name string, test func(*cluster)) {
	outer := c.t
	defer func() { c.t = outer }()
	if !outer.Run(name, func(t *testing.T) { c.t = t; test(c) }) {
		outer.FailNow() // the nodes may be in any state
	}
}

// exchange takes pairs of a command, with | between words that have spaces, and the start of its reply.
func exchange(conn *wiretest.Conn, pairs ...string) error {
	for pair := range slices.Chunk(pairs, 2) {
		args := strings.Fields(pair[0])
		if strings.Contains(pair[0], "|") {
			args = strings.Split(pair[0], "|")
		}
		if len(args) > 0 { // or else the reply is one that was due already
			if err := conn.Send(args...); err != nil {
				return err
			}
		}
		if reply, err := conn.Receive(); err != nil || !strings.HasPrefix(reply.String(), pair[1]) {
			return errors.Join(err, fmt.Errorf("%q at %v gave %v; want %s", pair[0], conn.RemoteAddr(), reply, pair[1]))
		}
	}
	return nil
}

// block sends a command, and returns once it waits or has been answered.
func (c *cluster) block(n *node, args ...string) *wiretest.Conn {
	c.t.Helper()
	conn := n.dial(c.t)
	id, err := conn.Do("CLIENT", "ID")
	must(c.t, errors.Join(err, conn.Send(args...)))
	eventually(c.t, func() error {
		list, err := n.do("CLIENT", "LIST", "ID", fmt.Sprint(id.Int))
		if err == nil && !strings.Contains(list.Text, "cmd="+strings.ToLower(args[0])) {
			err = fmt.Errorf("%q has not arrived: %s", args, list.Text)
		}
		return err
	})
	return conn
}
