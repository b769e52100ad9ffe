package httpapi

import "net/http"

// routes are tried in order.
var routes = []route{
	{pattern: "POST /v1/command", serve: runCommand},
	{pattern: "GET /v1/changes", serve: followChanges, query: []string{"after", "match", "values"}},
	{pattern: "GET /healthz", serve: health, who: anyone},
	{pattern: "GET /readyz", serve: readiness, who: anyone},
	{pattern: "GET /metrics", serve: metrics},
	{pattern: "GET /", serve: console, who: guests},
}

var alive = []byte(`{"status":"ok"}` + "\n")

func health(x *exchange) error {
	writeJSON(x.w, http.StatusOK, alive)
	return nil
}

// readiness leaves out the cause, which names files, because anyone may ask.
func readiness(x *exchange) error {
	if !x.api.Engine.Writable() {
		return problem{http.StatusServiceUnavailable, "writes are refused: the server's log says why"}
	}
	return health(x)
}

func metrics(x *exchange) error {
	if err := x.visitor.Require([]byte("INFO")); err != nil {
		return err
	}
	if err := x.visitor.OutwaitScript(); err != nil {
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
