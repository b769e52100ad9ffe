package telemetry

import (
	"strconv"

	"github.com/yoredb/yore/internal/cluster/topology"
)

// cluster shows every node of this node's shard, since a node in trouble may not be scraped.
func (s *scrape) cluster() {
	_, health, member := s.Cluster.Own()
	s.gauge("cluster_member", "1 if the node belongs to a shard.", oneIf(member))
	if !member {
		return
	}
	shard := strconv.Itoa(health.Shard)
	s.gauge("cluster_shard_stopped", "1 if the shard has no leader, or stuck nodes keep it from committing.", oneIf(health.Stopped), "shard", shard)
	s.gauge("cluster_shard_voters", "The shard's voting nodes.", float64(health.Voters), "shard", shard)
	s.gauge("cluster_shard_spare_nodes", "How many more healthy nodes may fail; at 0 one failure stops the shard.", float64(health.Spare), "shard", shard)
	for _, n := range s.Cluster.Map.Shard(health.Shard).Nodes {
		s.node(s.Cluster.States[n.ID], "shard", shard, "node", n.Addr(), "id", n.ID)
	}
}

func (s *scrape) node(state topology.State, labels ...string) {
	s.gauge("cluster_node_up", "1 if the node answers.", oneIf(state.Role != topology.Down), labels...)
	s.gauge("cluster_node_healthy", "1 if the node votes and keeps up.", oneIf(state.KeepsUp()), labels...)
	s.gauge("cluster_node_stuck", "1 if the node answers, and makes no progress.", oneIf(state.Health == topology.Stuck), labels...)
	s.gauge("cluster_node_leader", "1 if the node leads its shard.", oneIf(state.Role == topology.Leading), labels...)
	if state.Role == topology.Down {
		return
	}
	s.gauge("cluster_node_lag_seconds", "How far the node's data trails its shard's.", state.Lag().Seconds(), labels...)
	s.gauge("cluster_node_stalled_seconds", "How long the node has had work to do, and made no progress.", state.Stalled().Seconds(), labels...)
	s.gauge("cluster_node_disk_wait_seconds", "How long a write or sync has kept the node's replication waiting.", state.DiskWait().Seconds(), labels...)
	s.gauge("cluster_node_copy_remaining_bytes", "What the node has yet to receive of a full copy.", float64(state.ToCopy-state.Copied), labels...)
	if state.Applied > 0 { // or else its Raft is not running
		s.gauge("cluster_node_term", "The node's Raft term, which rises with each election.", float64(state.Term), labels...)
		s.gauge("cluster_node_lag_entries", "Raft entries that the node has yet to apply.", float64(state.LagEntries), labels...)
	}
}
