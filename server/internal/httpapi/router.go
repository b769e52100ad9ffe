package httpapi

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// A route is one method on one path. ServeMux cannot do this job, because it
// redirects a path such as /v1/kv/a//b, and cannot tell a colon from %3A.
type route struct {
	// pattern is a method and a path, in which {key} stands for any text.
	pattern string
	serve   func(*exchange) error
	who     accessLevel
	query   []string // the parameters that it takes; for users, db too

	// newAPI fills in the rest.
	method, prefix, suffix string
	keyed                  bool
	handler                http.Handler
}

// An api is a server whose data has loaded.
type api struct {
	Config
	server  *Server
	origins http.CrossOriginProtection
	routes  []*route
}

func newAPI(s *Server, cfg Config) *api {
	a := &api{Config: cfg, server: s}
	for _, rt := range routes {
		var path string
		rt.method, path, _ = strings.Cut(rt.pattern, " ")
		rt.prefix, rt.suffix, rt.keyed = strings.Cut(path, "{key}")
		rt.handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { a.run(&rt, w, r) })
		if cfg.Wrap != nil {
			rt.handler = cfg.Wrap(rt.pattern, rt.handler)
		}
		a.routes = append(a.routes, &rt)
	}
	return a
}

func (a *api) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path := rawPath(r.URL)
	if !isAPI(path) {
		path = "/"
	}
	for _, rt := range a.routes {
		if rt.takes(r.Method) && rt.covers(path) {
			r.Pattern = rt.pattern
			rt.handler.ServeHTTP(w, r)
			return
		}
	}
	writeError(w, r, a.routeError(w, path))
}

// isAPI reports whether a path is not the console's.
func isAPI(path string) bool {
	return strings.HasPrefix(path, "/v1/") || slices.Contains([]string{"/v1", "/healthz", "/readyz", "/metrics", "/openapi.json"}, path)
}

func (rt *route) takes(method string) bool {
	return method == rt.method || method == http.MethodHead && rt.method == http.MethodGet
}

func (rt *route) covers(path string) bool {
	if !rt.keyed {
		return path == rt.prefix
	}
	rest, ok := strings.CutPrefix(path, rt.prefix)
	return ok && strings.HasSuffix(rest, rt.suffix)
}

// routeError explains why no route took a request.
func (a *api) routeError(w http.ResponseWriter, path string) error {
	var methods []string
	for _, rt := range a.routes {
		if rt.covers(path) {
			methods = append(methods, rt.method)
		}
	}
	if len(methods) == 0 {
		return errNoRoute
	}
	if slices.Contains(methods, http.MethodGet) {
		methods = append(methods, http.MethodHead)
	}
	slices.Sort(methods)
	allowed := strings.Join(slices.Compact(methods), ", ")
	w.Header().Set("Allow", allowed)
	text := "this path takes " + allowed
	if strings.HasPrefix(path, "/v1/kv/") {
		text += "; POST needs :cas, :incr, :decr, :getset, :expire, :persist or :revert after the key"
	}
	return httpError{http.StatusMethodNotAllowed, text}
}

// rawPath returns a path as the client spelt it. EscapedPath would encode it
// anew if it had a character such as {, and so turn %3A into a colon.
func rawPath(u *url.URL) string {
	if u.RawPath != "" {
		return u.RawPath
	}
	return u.EscapedPath()
}
