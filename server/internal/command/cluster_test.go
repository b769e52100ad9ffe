package command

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
)

// A stillCluster reports what it is told to, and notes its orders.
type stillCluster struct {
	Cluster
	mu        sync.Mutex
	report    topology.Report
	orders    []topology.Order
	job       *topology.Job
	err       error
	sentinels int
}

func (s *stillCluster) Report() *topology.Report {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.report
	r.States = maps.Clone(r.States)
	return &r
}

func (s *stillCluster) Manage(_ context.Context, order topology.Order) (*topology.Job, error) {
	s.orders = append(s.orders, order)
	return s.job, s.err
}

func (s *stillCluster) NoteSentinel() { s.sentinels++ }

func (s *stillCluster) set(id string, role topology.Role, applied uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.report.States[id] = topology.State{Role: role, Term: 2, Applied: applied}
}

func nodeNamed(id string) topology.Node {
	n := int(id[0]-'a') + 1
	return topology.Node{ID: id, Host: "h" + id, Port: n, TLSPort: 10 + n, ClusterPort: 20 + n}
}

// benchAt is a session with one node of the shard a, b, c, which b leads and c lags in.
func benchAt(t *testing.T, self string) (*bench, *stillCluster) {
	nodes := []topology.Node{nodeNamed("a"), nodeNamed("b"), nodeNamed("c")}
	s := &stillCluster{report: topology.Report{
		Self: nodeNamed(self), Shard: 1, States: map[string]topology.State{},
		Map: &topology.Map{Version: 7, Shards: []topology.Shard{{ID: 1, Ranges: slot.Every(), Nodes: nodes}}},
	}}
	s.set("a", topology.Following, 9)
	s.set("b", topology.Leading, 9)
	s.set("c", topology.Following, 8)
	b := newBench(t)
	b.engine.cluster = s
	return b, s
}

// addShard gives some ranges to a new shard of one node.
func (s *stillCluster) addShard(id string, role topology.Role, ranges slot.Set) {
	m := s.report.Map
	m.Shards[0].Ranges = m.Shards[0].Ranges.Minus(ranges)
	m.Shards = append(m.Shards, topology.Shard{ID: len(m.Shards) + 1, Ranges: ranges, Nodes: []topology.Node{nodeNamed(id)}})
	s.set(id, role, 0)
}

// converse takes commands, each followed by a part of its reply.
func (b *bench) converse(script ...string) {
	b.t.Helper()
	for i := 0; i < len(script); i += 2 {
		b.send(script[i])
		if got := b.replies(); len(got) != 1 || !strings.Contains(got[0], script[i+1]) {
			b.t.Errorf("%s\n got %s\nwant %s", script[i], got, script[i+1])
		}
	}
}

func TestClusterMap(t *testing.T) {
	b, s := benchAt(t, "a")
	s.addShard("d", topology.Leading, slot.Span(1, 2))
	s.addShard("e", topology.Alone, slot.Set{})
	s.report.Map.Shards[1].Nodes[0].HTTPPort = 80
	s.set("c", topology.Down, 8)
	first := `["hb", (integer) 2, "b", []], ["ha", (integer) 1, "a", []]]`
	b.converse(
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
	b.origin.TLS = true
	b.converse("CLUSTER SLOTS", `["hb", (integer) 12,`, "CLUSTER NODES", "b hb:12@22", "ROLE", `"hb", (integer) 12`)
}

func TestAShardWithNoLeaderHasAStandIn(t *testing.T) {
	b, s := benchAt(t, "c")
	s.set("a", topology.Down, 9)
	s.set("b", topology.Down, 9)
	b.converse(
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
	b, s := benchAt(t, "a")
	s.report.Shard, s.report.Map.Shards[0].Nodes = 0, s.report.Map.Shards[0].Nodes[1:]
	s.set("a", topology.Alone, 0)
	b.converse("CLUSTER SLOTS", `16383, ["hb"`, "CLUSTER NODES", "a ha:1@21 myself,master", "ROLE", "master", "SENTINEL MASTERS", "in no cluster")
	s.report.Map = nil
	b.converse(
		"CLUSTER NODES", `"a ha:1@21 myself,master - 0 0 0 connected\n"`,
		"CLUSTER SLOTS", "[]",
		"CLUSTER SHARDS", `"health", "online"`,
		"CLUSTER INFO", `state:fail\r\ncluster_slots_assigned:0`,
		"ROLE", `["master", (integer) 0, []]`,
		"SENTINEL MASTERS", "in no cluster",
	)
}

func TestKeysInASlot(t *testing.T) {
	b, s := benchAt(t, "b")
	b.engine.cluster = nil
	for i := range 3000 {
		b.send(fmt.Sprintf("MSET {a}%d v {c}%d v", i, i))
	}
	b.send("SET {b}only v")
	b.replies()
	b.engine.cluster = s
	b.converse(
		"CLUSTER KEYSLOT {a}1", "(integer) 15495",
		"CLUSTER COUNTKEYSINSLOT 15495", "(integer) 3000",
		"CLUSTER GETKEYSINSLOT 3300 5", `"{b}only"`,
		"CLUSTER GETKEYSINSLOT 15495 0", "[]",
		"CLUSTER COUNTKEYSINSLOT 16384", "ERR Invalid slot",
		"CLUSTER COUNTKEYSINSLOT x", "not an integer",
		"CLUSTER GETKEYSINSLOT 1 -1", "ERR Invalid slot or number of keys",
	)
	b.send("CLUSTER GETKEYSINSLOT 15495 2000")
	if n := strings.Count(b.replies()[0], "{a}"); n != 2000 {
		t.Errorf("got %d keys of 2000", n)
	}
	s.addShard("d", topology.Leading, slot.Span(100, 128))
	b.converse("CLUSTER COUNTKEYSINSLOT 15495", "(integer) 0")
}

func TestOrders(t *testing.T) {
	b, s := benchAt(t, "a")
	b.converse(
		"CLUSTER FAILOVER", "OK",
		"SENTINEL FAILOVER yore", "OK",
		"CLUSTER FAILOVER takeover", "TAKEOVER is not supported",
		"CLUSTER FAILOVER x", "syntax error",
		`CLUSTER MANAGE {"verb":"scale","dryrun":true}`, `unknown field "dryrun"`,
		`CLUSTER MANAGE {"verb":"scale"}}`, "something follows it",
		"TOGETHER CLUSTER FAILOVER", "not allowed inside a transaction",
	)
	s.job = &topology.Job{Title: "t"}
	b.converse(`CLUSTER MANAGE {"verb":"snapshot"}`, `"{\"title\":\"t\",\"done\":0}"`)
	s.err = errors.New("a job is running")
	b.converse(`CLUSTER MANAGE {"verb":"cancel"}`, "(error) ERR a job is running")
	want := []topology.Order{{Verb: "failover", Target: "a"}, {Verb: "failover", Target: "b"}, {Verb: "snapshot"}, {Verb: "cancel"}}
	if !reflect.DeepEqual(s.orders, want) {
		t.Errorf("the orders were %+v", s.orders)
	}
	report, _ := json.Marshal(s.Report())
	b.converse("CLUSTER REPORT", fmt.Sprintf("%q", report))
}

func TestSentinel(t *testing.T) {
	b, s := benchAt(t, "a")
	s.set("c", topology.Joining, 0)
	b.converse("SENTINEL GET-MASTER-ADDR-BY-NAME other", "nil", "SENTINEL MASTER other", "No such master")
	if s.sentinels != 0 {
		t.Error("a client that found no master was noted")
	}
	b.converse(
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
	b, _ := benchAt(t, "a")
	b.converse(
		"ROLE", `["slave", "hb", (integer) 2, "connected", (integer) 9]`,
		"INFO replication", `role:slave\r\nmaster_host:hb\r\nmaster_port:2\r\nmaster_link_status:up`,
		"INFO server", "redis_mode:cluster",
		"INFO cluster", "cluster_enabled:1",
		"HELLO", `"mode", "cluster", "role", "replica"`,
		"WAIT 0 0", "WAIT cannot be used with replica",
		"REPLICAOF NO ONE", "not allowed in cluster mode",
		"FAILOVER", "Use CLUSTER FAILOVER",
	)
	b, _ = benchAt(t, "b")
	b.converse(
		"ROLE", `["master", (integer) 9, [["ha", "1", "9"], ["hc", "3", "8"]]]`,
		"INFO replication", `role:master\r\nconnected_slaves:2\r\nslave0:ip=ha,port=1,state=online,offset=9\r\n`,
		"HELLO", `"role", "master"`,
		"CLUSTER FAILOVER", "to a replica",
	)
}

// A patientPeer runs a function when its session blocks.
type patientPeer struct {
	detached
	meanwhile func()
}

func (p patientPeer) Watch() (<-chan struct{}, func()) {
	p.meanwhile()
	return nil, func() {}
}

func TestWaitingForTheCluster(t *testing.T) {
	b, s := benchAt(t, "b")
	meanwhile := func(fn func()) { b.peer = patientPeer{meanwhile: fn} }

	s.set("a", topology.Following, 8) // old news: some follower has what was acknowledged
	meanwhile(func() { t.Error("WAIT blocked") })
	b.converse("WAIT 1 0", "(integer) 1")
	s.set("a", topology.Following, 9)
	meanwhile(func() {})
	b.converse("WAIT 2 1", "(integer) 1")
	meanwhile(func() { s.set("c", topology.Following, 9) })
	b.converse("WAIT 2 0", "(integer) 2")

	s.set("b", topology.Following, 9)
	meanwhile(func() { s.set("c", topology.Leading, 10) })
	b.converse("SENTINEL GET-MASTER-ADDR-BY-NAME yore", `["hc", "3"]`)
}
