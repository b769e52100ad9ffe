package httpapi

import (
	"fmt"
	"net/http"

	"github.com/yoredb/yore/internal/cluster/topology"
)

// nodeReadiness is readiness in a cluster. The other nodes' health shows in the reply and never
// decides it, or one failure would take the survivors out of service, and hold up a rolling restart.
func nodeReadiness(x *exchange) error {
	state, shard, _ := x.api.Engine.Cluster.Report().Own()
	switch {
	case state.Health == topology.Stuck && !state.Serving(): // first, since Writable may wait for the disk
		return httpError{http.StatusServiceUnavailable, "the node " + state.WhyStuck()}
	case !x.api.Engine.Writable():
		return errWritesRefused
	case state.Health == topology.Behind:
		return httpError{http.StatusServiceUnavailable, "the node is catching up with its shard"}
	}
	writeJSON(x.w, http.StatusOK, fmt.Appendf(nil, `{"status":"ok","cluster":{"role":%q,"health":%q,"lag_ms":%d,"spare_nodes":%d}}`+"\n",
		state.Role, state.Health, state.LagMillis, shard.Spare))
	return nil
}
