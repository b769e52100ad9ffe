package httpapi

import (
	"fmt"
	"net/http"
)

// replicaReadiness passes a primary. A replica stays ready while the link is merely down, when its history is most wanted.
func replicaReadiness(x *exchange) error {
	e, link := x.api.Engine, x.api.Engine.Link()
	switch {
	case link == nil:
		return health(x)
	case link.Stopped():
		return httpError{http.StatusServiceUnavailable, "the replica has stopped following: INFO replication says why"}
	case link.ID == "":
		return httpError{http.StatusServiceUnavailable, "the replica has no whole copy of its primary yet"}
	case !link.Up() && !e.Settings().Replica.ServeStale:
		return httpError{http.StatusServiceUnavailable, "the link to the primary is down"}
	}
	writeJSON(x.w, http.StatusOK, fmt.Appendf(nil, `{"status":"ok","replica":{"link_up":%t,"lag_ms":%d,"keys_not_followed":%d,"unseen_spans":%d}}`+"\n",
		link.Up(), link.Lag.Milliseconds(), e.DB.Store().CountUnfollowed(), len(e.DB.Store().Unseen())))
	return nil
}
