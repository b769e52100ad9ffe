package operate

import (
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/cluster/topology"
)

func TestStatusOfTheBackup(t *testing.T) {
	r := &topology.Report{Map: new(topology.Map), States: map[string]topology.State{}}
	add := func(shard int, id string, role topology.Role, b topology.Backup) {
		if r.Map.Shard(shard) == nil {
			r.Map.Shards = append(r.Map.Shards, topology.Shard{ID: shard})
		}
		s := r.Map.Shard(shard)
		s.Nodes, r.States[id] = append(s.Nodes, topology.Node{ID: id}), topology.State{Role: role, Backup: b}
	}
	text := func() string { return strings.Join(backupLines(r, func(n topology.Node) string { return n.ID }), "\n") }

	add(1, "a", topology.Leading, topology.Backup{})
	if got := text(); got != "" {
		t.Fatalf("a cluster with no backup shows %q", got)
	}
	add(1, "b", topology.Following, topology.Backup{URL: "s3://typo", State: "standby"})
	add(2, "c", topology.Leading, topology.Backup{URL: "s3://b", State: "ok", LagMillis: 420})
	add(3, "d", topology.Leading, topology.Backup{URL: "s3://b", State: "failing", LagMillis: 9000, Error: "no route"})
	add(4, "e", topology.Down, topology.Backup{})
	const want = `Backup: s3://b
Backup of shard 1: stopped, as the leader lacks this URL
Backup of shard 2: ok, 400ms behind
Backup of shard 3: failing, 9s behind: no route
Backup of shard 4: stopped, as the shard has no leader
Warning: a has no --backup-url, so its shard is not backed up while it leads
Warning: b has another --backup-url, s3://typo; give every node the same`
	if got := text(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
