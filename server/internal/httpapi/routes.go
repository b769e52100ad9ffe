package httpapi

import (
	_ "embed" // for the description
	"net/http"
)

// routes are tried in order.
var routes = []route{
	{pattern: "HEAD /v1/kv/{key}", serve: headKey, query: []string{"at"}},
	{pattern: "GET /v1/kv/{key}", serve: getKey, query: []string{"at"}},
	{pattern: "PUT /v1/kv/{key}", serve: putKey},
	{pattern: "DELETE /v1/kv/{key}", serve: deleteKey},
	{pattern: "POST /v1/kv/{key}:cas", serve: casKey},
	{pattern: "POST /v1/kv/{key}:incr", serve: stepKey("INCR")},
	{pattern: "POST /v1/kv/{key}:decr", serve: stepKey("DECR")},
	{pattern: "POST /v1/kv/{key}:getset", serve: getsetKey},
	{pattern: "POST /v1/kv/{key}:expire", serve: expireKey},
	{pattern: "POST /v1/kv/{key}:persist", serve: persistKey},
	{pattern: "POST /v1/kv/{key}:revert", serve: revertKey},
	{pattern: "GET /v1/kv", serve: listKeys, query: []string{"match", "at", "cursor", "limit"}},
	{pattern: "POST /v1/mget", serve: mget},
	{pattern: "POST /v1/mset", serve: mset},
	{pattern: "POST /v1/command", serve: runCommand},
	{pattern: "GET /v1/changes", serve: followChanges, query: []string{"after", "match", "values"}},
	{pattern: "GET /v1/activity", serve: activity, query: []string{"from", "to", "by", "buckets", "client", "command", "match", "limit"}},
	{pattern: "GET /v1/diff", serve: diff, query: []string{"from", "to", "match", "cursor", "limit", "values"}},
	{pattern: "POST /v1/undo", serve: undo},
	{pattern: "GET /v1/admin/history/{key}", serve: keyHistory, query: []string{"after", "limit"}},
	{pattern: "POST /v1/admin/sweep", serve: sweep},
	{pattern: "POST /v1/admin/save", serve: plainCommand("SAVE")},
	{pattern: "POST /v1/admin/load", serve: plainCommand("LOAD")},
	{pattern: "POST /v1/admin/flush", serve: plainCommand("FLUSHDB")},
	{pattern: "GET /v1/admin/stats", serve: stats},
	{pattern: "GET /openapi.json", serve: describe, who: guests},
	{pattern: "GET /healthz", serve: health, who: anyone},
	{pattern: "GET /readyz", serve: readiness, who: anyone},
	{pattern: "GET /metrics", serve: metrics},
	{pattern: "GET /", serve: console, who: guests},
}

//go:embed openapi.json
var description []byte

func describe(x *exchange) error {
	writeJSON(x.w, http.StatusOK, description)
	return nil
}

var alive = []byte(`{"status":"ok"}` + "\n")

func health(x *exchange) error {
	writeJSON(x.w, http.StatusOK, alive)
	return nil
}

// errWritesRefused leaves out the cause, which names files, because anyone may ask.
var errWritesRefused = httpError{http.StatusServiceUnavailable, "writes are refused: the server's log says why"}

func readiness(x *exchange) error {
	if x.api.Engine.Cluster != nil {
		return nodeReadiness(x)
	}
	if !x.api.Engine.Writable() {
		return errWritesRefused
	}
	return replicaReadiness(x)
}

func metrics(x *exchange) error {
	if err := x.session.AdmitToStats(); err != nil {
		return err
	}
	return x.delegate(x.api.Metrics)
}

func console(x *exchange) error { return x.delegate(x.api.Console) }

func (x *exchange) delegate(h http.Handler) error {
	if h == nil {
		return errNoRoute
	}
	h.ServeHTTP(x.w, x.r)
	return nil
}
