// Package httpapi serves the command table over HTTP.
//
//	net/http → router → access checks → engine.StatelessSession → RESP3 → JSON
//
// Invariants:
//   - Data is reached only by running commands as the request's user, so ACLs,
//     limits, history and the commit watermark apply as they do over RESP.
//   - A connection is one client of the engine, but keeps nothing from one
//     request to the next. Only HTTP/1 is spoken, so its requests come in turn.
//   - A path is never cleaned, because it may hold a key.
package httpapi

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/server/internal/engine"
)

// Config is what requests need once the data has loaded.
type Config struct {
	Engine *engine.Engine
	// ReserveClient counts a connection towards maxclients until leave is called, or refuses it.
	ReserveClient func(net.Conn) (leave func(), ok bool)
	// Shutdown starts to stop the whole server, and does not wait.
	Shutdown func(engine.Shutdown)

	// The rest may be nil.

	// Console serves every path that is not the API's, without credentials.
	Console http.Handler
	// Metrics serves /metrics to the users who may run INFO.
	Metrics http.Handler
	// Wrap is called once for each route, with a pattern such as
	// "GET /v1/kv/{key}". Its result serves the route, refusals included.
	Wrap func(pattern string, route http.Handler) http.Handler
	// Locate turns the address in a MOVED error into a URL such as "http://host:8080".
	Locate func(respAddr string) (baseURL string, ok bool)
}

// timeouts are how long a client may take.
type timeouts struct {
	header time.Duration // for the TLS handshake, and for a request's header
	body   time.Duration // for a request's body
	reply  time.Duration // to take a reply, or a batch of events
	idle   time.Duration // between requests
}

var defaultTimeouts = timeouts{header: 10 * time.Second, body: time.Minute, reply: time.Minute, idle: 2 * time.Minute}

// maxHeader bounds a request's line and header, and so the length of a key in a path.
const maxHeader = 64 << 10

// A Server answers on some listeners. It is safe for concurrent use.
type Server struct {
	log      *slog.Logger
	timeouts timeouts
	http     http.Server
	api      atomic.Pointer[api] // nil while the data loads
	endWaits context.CancelFunc  // cancels every request's context

	clients sync.Map       // of net.Conn to *client
	open    atomic.Int64   // how many clients there are
	running sync.WaitGroup // the accept loops, and the connections that they start
}

// Start answers on the listeners, with TLS unless secure is nil. Until Open it
// says only that it is alive and loading. The caller must Stop it.
func Start(listeners []net.Listener, secure *tls.Config, log *slog.Logger) *Server {
	return start(listeners, secure, log, defaultTimeouts)
}

func start(listeners []net.Listener, secure *tls.Config, log *slog.Logger, p timeouts) *Server {
	base, cancel := context.WithCancel(context.Background())
	s := &Server{log: log, timeouts: p, endWaits: cancel}
	s.http = http.Server{
		Handler:           s,
		ReadHeaderTimeout: p.header,
		WriteTimeout:      p.reply,
		IdleTimeout:       p.idle,
		MaxHeaderBytes:    maxHeader,
		BaseContext:       func(net.Listener) context.Context { return base },
		ConnContext:       s.connected,
		ConnState:         s.connStateChanged,
		ErrorLog:          newErrorLog(log),
	}
	s.http.RegisterOnShutdown(s.closeUnused)
	for _, l := range listeners {
		scheme := "http://"
		if secure != nil {
			l, scheme = tls.NewListener(l, secure), "https://"
		}
		log.Info("serving HTTP", "url", scheme+l.Addr().String())
		s.running.Go(func() {
			if err := s.http.Serve(l); !errors.Is(err, http.ErrServerClosed) {
				log.Error("a listener failed", "address", l.Addr().String(), "error", err)
			}
		})
	}
	return s
}

// Open lets requests reach the data.
func (s *Server) Open(cfg Config) { s.api.Store(newAPI(s, cfg)) }

// Connections returns how many are open, whether or not they have sent a request.
func (s *Server) Connections() int64 { return s.open.Load() }

// Stop ends streams and blocked commands at once, gives other requests some
// time to finish, and returns when no connection is left.
func (s *Server) Stop(grace time.Duration) {
	s.endWaits()
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		s.http.Close()
	}
	s.running.Wait()
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c := clientOf(r)
	c.spoke.Store(true)
	if r.ContentLength != 0 {
		// ReadTimeout would cost a timer in requests that have no body.
		_ = c.conn.SetReadDeadline(time.Now().Add(s.timeouts.body)) // if it is closed, the read fails too
	}
	switch a := s.api.Load(); {
	case a == nil && r.URL.Path == "/healthz":
		writeJSON(w, http.StatusOK, alive)
	case a == nil:
		writeError(w, r, errLoading)
	case a.Engine.Settings().HTTPLog:
		a.serveLogged(w, r)
	default:
		a.ServeHTTP(w, r)
	}
}

// closeUnused closes the connections that browsers open in advance, for which
// net/http would wait when it stops.
func (s *Server) closeUnused() {
	for _, c := range s.clients.Range {
		if c := c.(*client); !c.spoke.Load() {
			c.Abort()
		}
	}
}

type clientKey struct{}

func clientOf(r *http.Request) *client { return r.Context().Value(clientKey{}).(*client) }

func (s *Server) connected(ctx context.Context, conn net.Conn) context.Context {
	c := &client{conn: conn}
	s.running.Add(1)
	s.open.Add(1)
	s.clients.Store(conn, c)
	return context.WithValue(ctx, clientKey{}, c)
}

// connStateChanged is told of a connection's end on that connection's goroutine, after its last request.
func (s *Server) connStateChanged(conn net.Conn, state http.ConnState) {
	if state != http.StateClosed && state != http.StateHijacked {
		return
	}
	if c, ok := s.clients.LoadAndDelete(conn); ok {
		c.(*client).close()
		s.open.Add(-1)
		s.running.Done()
	}
}
