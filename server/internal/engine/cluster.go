package engine

import (
	"context"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/command"
)

// A Cluster is the node that a server is when cluster-enabled is set.
type Cluster interface {
	// Report is cheap and takes no lock of the store.
	Report() *topology.Report
	// Manage carries out an operator's order, which goes on even if ctx ends. It may
	// take long, so it is never called in a transaction. Its errors are for the operator.
	Manage(ctx context.Context, order topology.Order) (*topology.Job, error)
	// NoteSentinel says that a client has used this node as a Sentinel.
	NoteSentinel()
}

// Mode is what kind of server this is, in INFO and HELLO.
func (e *Engine) Mode() string { return command.IfElse(e.Cluster == nil, "standalone", "cluster") }

// SentinelName is what Sentinel clients call the one master.
const SentinelName = "yore"
