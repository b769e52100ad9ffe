package clustercmd_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/command/commandtest"
	"github.com/yoredb/yore/server/internal/engine"
)

// A fakeCluster reports what it is told to, and notes its orders.
type fakeCluster struct {
	engine.Cluster
	mu        sync.Mutex
	report    topology.Report
	orders    []topology.Order
	job       *topology.Job
	err       error
	sentinels int
}

func (s *fakeCluster) Report() *topology.Report {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.report
	r.States = maps.Clone(r.States)
	return &r
}

func (s *fakeCluster) Manage(_ context.Context, order topology.Order) (*topology.Job, error) {
	s.orders = append(s.orders, order)
	return s.job, s.err
}

func (s *fakeCluster) NoteSentinel() { s.sentinels++ }

func (s *fakeCluster) set(id string, role topology.Role, applied uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.report.States[id] = topology.State{Role: role, Term: 2, Applied: applied}
}

func nodeNamed(id string) topology.Node {
	n := int(id[0]-'a') + 1
	return topology.Node{ID: id, Host: "h" + id, Port: n, TLSPort: 10 + n, ClusterPort: 20 + n}
}

// clientAt is a session with one node of the shard a, b, c, which b leads and c lags in.
func clientAt(t *testing.T, self string) (*commandtest.Client, *fakeCluster) {
	nodes := []topology.Node{nodeNamed("a"), nodeNamed("b"), nodeNamed("c")}
	s := &fakeCluster{report: topology.Report{
		Self: nodeNamed(self), Shard: 1, States: map[string]topology.State{},
		Map: &topology.Map{Version: 7, Shards: []topology.Shard{{ID: 1, Ranges: slot.Every(), Nodes: nodes}}},
	}}
	s.set("a", topology.Following, 9)
	s.set("b", topology.Leading, 9)
	s.set("c", topology.Following, 8)
	b := commandtest.New(t)
	b.Engine.Cluster = s
	return b, s
}

// addShard gives some ranges to a new shard of one node.
func (s *fakeCluster) addShard(id string, role topology.Role, ranges slot.Set) {
	m := s.report.Map
	m.Shards[0].Ranges = m.Shards[0].Ranges.Minus(ranges)
	m.Shards = append(m.Shards, topology.Shard{ID: len(m.Shards) + 1, Ranges: ranges, Nodes: []topology.Node{nodeNamed(id)}})
	s.set(id, role, 0)
}

// converse takes commands, each followed by a part of its reply.
func converse(b *commandtest.Client, script ...string) {
	b.T.Helper()
	for i := 0; i < len(script); i += 2 {
		b.Send(script[i])
		if got := b.Replies(); len(got) != 1 || !strings.Contains(got[0], script[i+1]) {
			b.T.Errorf("%s\n got %s\nwant %s", script[i], got, script[i+1])
		}
	}
}

func TestShardID(t *testing.T) {
	const first, second = `"e12a7e051731cf1dbeefa2142a8e1abb1eb5898e"`, `"eef2eae2699d81c58d176a9a58d4bf183df2acb6"`
	a, _ := clientAt(t, "a")
	b, s := clientAt(t, "b")
	converse(a, "CLUSTER MYSHARDID", first)
	converse(b, "CLUSTER MYSHARDID", first)
	s.report.Shard = 2
	converse(b, "CLUSTER MYSHARDID", second)
}

func TestClusterMap(t *testing.T) {
	b, s := clientAt(t, "a")
	s.addShard("d", topology.Leading, slot.Span(1, 2))
	s.addShard("e", topology.Alone, slot.Set{})
	s.report.Map.Shards[1].Nodes[0].HTTPPort = 80
	s.set("c", topology.Down, 8)
	first := `["hb", (integer) 2, "b", []], ["ha", (integer) 1, "a", []]]`
	converse(b,
		"CLUSTER MYID", `"a"`,
		"CLUSTER NODES", `"b hb:2@22 master - 0 0 7 connected 0-127 256-16383\na ha:1@21 myself,slave b 0 0 7 connected\n`+
			`c hc:3@23 slave,fail b 0 0 7 disconnected\nd hd:4@24 master - 0 0 7 connected 128-255\ne he:5@25 master - 0 0 7 connected\n"`,
		"CLUSTER SLOTS", `[[(integer) 0, (integer) 127, `+first+`, [(integer) 128, (integer) 255, ["hd", (integer) 4, "d", []]], `+
			`[(integer) 256, (integer) 16383, `+first+`]`,
		"CLUSTER SHARDS", `["slots", [(integer) 128, (integer) 255], "nodes", [["id", "d", "port", (integer) 4, "tls-port", (integer) 14, `+
			`"http-port", (integer) 80, "ip", "hd", "endpoint", "hd", "role", "master", "replication-offset", (integer) 0, "health", "online"]]], `+
			`["slots", [], "nodes", [["id", "e"`,
		"CLUSTER SHARDS", `"role", "replica", "replication-offset", (integer) 8, "health", "fail"`,
		"CLUSTER INFO", `state:ok\r\ncluster_slots_assigned:16384\r\ncluster_slots_ok:16384\r\ncluster_slots_pfail:0\r\ncluster_slots_fail:0\r\n`+
			`cluster_known_nodes:5\r\ncluster_size:2\r\n`,
		"CLUSTER REPLICAS b", `["a ha:1@21 myself,slave b 0 0 7 connected", "c hc`,
		"CLUSTER SLAVES d", "[]",
		"CLUSTER REPLICAS a", "ERR The specified node is not a master",
		"CLUSTER REPLICAS x", "ERR Unknown node x",
		"CLUSTER HELP", "CLUSTER SHARDS",
		"CLUSTER MEET h 1", "CLUSTER MEET is not supported. Use `yore cluster create`",
		"SENTINEL MASTERS", "has 3 shards",
	)
	b.Origin.TLS = true
	converse(b, "CLUSTER SLOTS", `["hb", (integer) 12,`, "CLUSTER NODES", "b hb:12@22", "ROLE", `"hb", (integer) 12`)
	converse(b, "CLUSTER SHARDS", `"id", "b", "port", (integer) 2, "tls-port", (integer) 12`)
}

func TestAShardWithNoLeaderHasAStandIn(t *testing.T) {
	b, s := clientAt(t, "c")
	s.set("a", topology.Down, 9)
	s.set("b", topology.Down, 9)
	converse(b,
		"CLUSTER NODES", `"c hc:3@23 myself,master - 0 0 7 connected 0-16383\na ha:1@21 slave,fail c`,
		"CLUSTER INFO", `state:fail\r\ncluster_slots_assigned:16384\r\ncluster_slots_ok:0`,
		"ROLE", `["slave", "?", (integer) 0, "connect", (integer) 8]`,
		"INFO replication", "master_link_status:down",
		"SENTINEL GET-MASTER-ADDR-BY-NAME yore", "CLUSTERDOWN",
		"SENTINEL MASTERS", `"s_down,master,o_down"`,
		"SENTINEL CKQUORUM yore", "NOQUORUM 1 usable",
		"SENTINEL FAILOVER yore", "CLUSTERDOWN",
	)
}

func TestANodeInNoCluster(t *testing.T) {
	b, s := clientAt(t, "a")
	s.report.Shard, s.report.Map.Shards[0].Nodes = 0, s.report.Map.Shards[0].Nodes[1:]
	s.set("a", topology.Alone, 0)
	converse(b, "CLUSTER SLOTS", `16383, ["hb"`, "CLUSTER NODES", "a ha:1@21 myself,master", "ROLE", "master", "SENTINEL MASTERS", "in no cluster")
	s.report.Map = nil
	converse(b,
		"CLUSTER NODES", `"a ha:1@21 myself,master - 0 0 0 connected\n"`,
		"CLUSTER SLOTS", "[]",
		"CLUSTER SHARDS", `"health", "online"`,
		"CLUSTER INFO", `state:fail\r\ncluster_slots_assigned:0`,
		"ROLE", `["master", (integer) 0, []]`,
		"SENTINEL MASTERS", "in no cluster",
	)
}

func TestKeysInASlot(t *testing.T) {
	b, s := clientAt(t, "b")
	b.Engine.Cluster = nil
	for i := range 3000 {
		b.Send(fmt.Sprintf("MSET {a}%d v {c}%d v", i, i))
	}
	b.Send("SET {b}only v")
	b.Replies()
	b.Engine.Cluster = s
	converse(b,
		"CLUSTER KEYSLOT {a}1", "(integer) 15495",
		"CLUSTER COUNTKEYSINSLOT 15495", "(integer) 3000",
		"CLUSTER GETKEYSINSLOT 3300 5", `"{b}only"`,
		"CLUSTER GETKEYSINSLOT 15495 0", "[]",
		"CLUSTER COUNTKEYSINSLOT 16384", "ERR Invalid slot",
		"CLUSTER COUNTKEYSINSLOT x", "not an integer",
		"CLUSTER GETKEYSINSLOT 1 -1", "ERR Invalid slot or number of keys",
	)
	b.Send("CLUSTER GETKEYSINSLOT 15495 2000")
	if n := strings.Count(b.Replies()[0], "{a}"); n != 2000 {
		t.Errorf("got %d keys of 2000", n)
	}
	s.addShard("d", topology.Leading, slot.Span(100, 128))
	converse(b, "CLUSTER COUNTKEYSINSLOT 15495", "(integer) 0")
}

func TestOrders(t *testing.T) {
	b, s := clientAt(t, "a")
	converse(b,
		"CLUSTER FAILOVER", "OK",
		"SENTINEL FAILOVER yore", "OK",
		"CLUSTER FAILOVER takeover", "TAKEOVER is not supported",
		"CLUSTER FAILOVER x", "syntax error",
		`CLUSTER MANAGE {"verb":"scale","dryrun":true}`, `unknown field "dryrun"`,
		`CLUSTER MANAGE {"verb":"scale"}}`, "something follows it",
		"TOGETHER CLUSTER FAILOVER", "not allowed inside a transaction",
	)
	s.job = &topology.Job{Title: "t"}
	converse(b, `CLUSTER MANAGE {"verb":"snapshot"}`, `"{\"title\":\"t\",\"done\":0}"`)
	s.err = errors.New("a job is running")
	converse(b, `CLUSTER MANAGE {"verb":"cancel"}`, "(error) ERR a job is running")
	want := []topology.Order{{Verb: "failover", Target: "a"}, {Verb: "failover", Target: "b"}, {Verb: "snapshot"}, {Verb: "cancel"}}
	if !reflect.DeepEqual(s.orders, want) {
		t.Errorf("the orders were %+v", s.orders)
	}
	report, _ := json.Marshal(s.Report())
	converse(b, "CLUSTER REPORT", fmt.Sprintf("%q", report))
}

func TestSentinel(t *testing.T) {
	b, s := clientAt(t, "a")
	s.set("c", topology.Joining, 0)
	converse(b, "SENTINEL GET-MASTER-ADDR-BY-NAME other", "nil", "SENTINEL MASTER other", "No such master")
	if s.sentinels != 0 {
		t.Error("a client that found no master was noted")
	}
	converse(b,
		"SENTINEL GET-MASTER-ADDR-BY-NAME yore", `["hb", "2"]`,
		"SENTINEL MASTERS", `[["name", "yore", "ip", "hb", "port", "2", "runid", "b", "flags", "master", `,
		"SENTINEL MASTER yore", `"num-slaves", "2", "num-other-sentinels", "2", "quorum", "2"]`,
		"SENTINEL REPLICAS yore", `[["name", "ha:1", "ip", "ha", "port", "1", "runid", "a", "flags", "slave", "role-reported"`,
		"SENTINEL SLAVES yore", `"runid", "c", "flags", "s_down,slave", "s-down-time"`,
		"SENTINEL SENTINELS yore", `[["name", "b", "ip", "hb", "port", "2", "runid", "b", "flags", "sentinel"], ["name", "c"`,
		"SENTINEL CKQUORUM yore", "OK 2 usable",
		"SENTINEL MYID", `"a"`,
		"SENTINEL HELP", "SENTINEL MASTERS",
	)
	if s.sentinels == 0 {
		t.Error("no Sentinel client was noted")
	}
}

func TestRoles(t *testing.T) {
	b, _ := clientAt(t, "a")
	converse(b,
		"ROLE", `["slave", "hb", (integer) 2, "connected", (integer) 9]`,
		"INFO replication", `role:slave\r\nmaster_host:hb\r\nmaster_port:2\r\nmaster_link_status:up`,
		"INFO server", "redis_mode:cluster",
		"INFO cluster", "cluster_enabled:1",
		"HELLO", `"mode", "cluster", "role", "replica"`,
		"WAIT 0 0", "WAIT cannot be used with replica",
		"WAITAOF 0 0 0", "WAITAOF cannot be used with replica",
		"REPLICAOF NO ONE", "not allowed in cluster mode",
		"FAILOVER", "Use CLUSTER FAILOVER",
	)
	b, _ = clientAt(t, "b")
	converse(b,
		"ROLE", `["master", (integer) 9, [["ha", "1", "9"], ["hc", "3", "8"]]]`,
		"INFO replication", `role:master\r\nconnected_slaves:2\r\nslave0:ip=ha,port=1,state=online,offset=9\r\n`,
		"HELLO", `"role", "master"`,
		"CLUSTER FAILOVER", "to a replica",
	)
}

// A hookPeer runs a function when its session blocks.
type hookPeer struct {
	engine.Peer
	meanwhile func()
}

func (p hookPeer) Watch() (<-chan struct{}, func()) {
	p.meanwhile()
	return nil, func() {}
}

func TestWaitingForTheCluster(t *testing.T) {
	b, s := clientAt(t, "b")
	peer := b.Peer
	meanwhile := func(fn func()) { b.Peer = hookPeer{Peer: peer, meanwhile: fn} }

	s.set("a", topology.Following, 8) // old news: some follower has what was acknowledged
	meanwhile(func() { t.Error("WAIT blocked") })
	converse(b, "WAIT 1 0", "(integer) 1")
	s.set("a", topology.Following, 9)
	meanwhile(func() {})
	converse(b, "WAIT 2 1", "(integer) 1", "WAITAOF 0 2 1", ", (integer) 1]")
	meanwhile(func() { s.set("c", topology.Following, 9) })
	converse(b, "WAIT 2 0", "(integer) 2")

	s.set("b", topology.Following, 9)
	meanwhile(func() { s.set("c", topology.Leading, 10) })
	converse(b, "SENTINEL GET-MASTER-ADDR-BY-NAME yore", `["hc", "3"]`)
}
