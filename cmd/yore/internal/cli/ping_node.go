package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/cluster/topology"
)

// checkNode returns an error if the server is a stuck node of a cluster. Trouble that passes by
// itself, or lies with other nodes, is only noted: a failed health check may get the node restarted.
// A server that cannot or may not be asked passes, since it has answered PING.
func checkNode(ctx context.Context, client *redis.Client, notes io.Writer) error {
	if hello, _ := client.Do(ctx, "HELLO").Slice(); !slices.Contains(hello, any("cluster")) {
		return nil
	}
	var report topology.Report
	text, _ := client.Do(ctx, "CLUSTER", "REPORT").Text()
	_ = json.Unmarshal([]byte(text), &report) // an empty report has no shard
	state, shard, member := report.Own()
	switch {
	case !member:
	case state.Health == topology.Stuck && !state.Serving():
		return fmt.Errorf("the node at %s %s: see yore cluster status", client.Options().Addr, state.WhyStuck())
	case shard.Stopped:
		fmt.Fprintf(notes, "Shard %d takes no writes\n", shard.Shard)
	case state.Health == topology.Behind:
		fmt.Fprintf(notes, "The node is catching up, and is %v behind\n", state.Lag())
	case shard.Spare <= 0 && shard.Healthy < shard.Voters:
		fmt.Fprintf(notes, "Shard %d has no node to spare: %d of %d are healthy\n", shard.Shard, shard.Healthy, shard.Voters)
	}
	return nil
}
