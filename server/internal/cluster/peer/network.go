// Package peer is how the nodes of a cluster talk: calls, streams, one-way
// messages and Raft's own connections, all on one port.
//
// Each begins as an HTTP/1.1 POST. A call is answered in HTTP; the others take
// the connection over once the answer is 101.
package peer

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	// These keep browsers out. A web page cannot send a custom header to another origin, and
	// cannot use DNS rebinding to become this origin, because the name never resolves.
	host          = "yore-cluster.invalid"
	versionHeader = "Yore-Cluster"
	version       = "1"

	maxBody          = 8 << 20
	handshakeTimeout = 10 * time.Second
)

// A Network is one node's end of all its conversations with the others.
type Network struct {
	listeners []net.Listener
	tls       *tls.Config
	log       *throttledLog
	id        string // tells this run of the node from others
	server    *http.Server
	client    *http.Transport

	ioTimeout time.Duration // after which a connection counts as broken
	linkIdle  time.Duration // after which a link is closed
	maxQueue  int           // bytes that may wait on a link

	ctx    context.Context // ends at Close
	cancel context.CancelFunc
	busy   sync.WaitGroup

	mu              sync.Mutex
	closed          bool
	routes          map[string]handler // by path
	messageHandlers map[MessageKind]func([]byte)
	layers          map[string]*raftLayer // by group
	links           map[string]*link      // by address
	inboxes         map[string]*inbox     // by sender
}

// A handler is given a request and its body, which is already read.
type handler func(w http.ResponseWriter, r *http.Request, body []byte)

// New returns a network that owns the listeners. A nil config means no TLS.
func New(listeners []net.Listener, config *tls.Config, log *slog.Logger) *Network {
	n := &Network{
		listeners: listeners, tls: config, log: newThrottledLog(log, time.Now), id: rand.Text(),
		ioTimeout: 30 * time.Second, linkIdle: time.Minute, maxQueue: 64 << 20,
		messageHandlers: map[MessageKind]func([]byte){}, layers: map[string]*raftLayer{},
		links: map[string]*link{}, inboxes: map[string]*inbox{},
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.routes = map[string]handler{raftPath: n.acceptRaft, messagePath: n.acceptMessages}
	n.server = &http.Server{
		Handler:           http.HandlerFunc(n.route),
		BaseContext:       func(net.Listener) context.Context { return n.ctx },
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: handshakeTimeout,
		MaxHeaderBytes:    16 << 10,
		IdleTimeout:       2 * time.Minute,
	}
	n.client = &http.Transport{
		DialContext:         func(ctx context.Context, _, addr string) (net.Conn, error) { return n.dial(ctx, addr) },
		DisableCompression:  true,
		MaxIdleConnsPerHost: 16,
		IdleConnTimeout:     time.Minute, // before the server's, so that no call meets a closing connection
	}
	return n
}

// Serve starts to accept connections, and returns at once.
func (n *Network) Serve() {
	for _, l := range n.listeners {
		if !n.enter() {
			return
		}
		go func() {
			defer n.busy.Done()
			if err := n.server.Serve(listener{l, n}); !errors.Is(err, http.ErrServerClosed) {
				n.log.warn("the cluster port has stopped accepting connections", "error", err)
			}
		}()
	}
}

// Close ends every connection, cancels the handlers and waits for them.
func (n *Network) Close() {
	n.mu.Lock()
	n.closed = true
	n.mu.Unlock()
	// Connections go first, or a cancelled handler would seem to have refused.
	_ = n.server.Close()
	for _, l := range n.listeners {
		_ = l.Close() // in case it was never served
	}
	n.cancel()
	n.busy.Wait()
	n.client.CloseIdleConnections()
}

// enter adds to the work that Close waits for, unless it is too late.
func (n *Network) enter() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.closed {
		n.busy.Add(1)
	}
	return !n.closed
}

// within returns a context that also ends when the network closes.
func (n *Network) within(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(n.ctx, func() { cancel(net.ErrClosed) })
	if n.ctx.Err() != nil {
		cancel(net.ErrClosed)
	}
	return ctx, func() { stop(); cancel(nil) }
}

func (n *Network) handle(path string, h handler) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.routes[path] = h
}

func (n *Network) route(w http.ResponseWriter, r *http.Request) {
	if !n.enter() {
		panic(http.ErrAbortHandler)
	}
	defer n.busy.Done()
	n.mu.Lock()
	h := n.routes[r.URL.Path]
	n.mu.Unlock()
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(n.ioTimeout))
	switch {
	case r.Method != http.MethodPost || r.Host != host || r.Header.Get(versionHeader) == "":
		http.Error(w, "this port is for the nodes of a Yore cluster", http.StatusForbidden)
	case r.Header.Get(versionHeader) != version:
		http.Error(w, "it speaks version "+version+" of the cluster protocol, and the caller does not", http.StatusBadRequest)
	case h == nil:
		http.Error(w, "it does not know this request; it may run another version of Yore", http.StatusNotFound)
	default:
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
		if err != nil {
			http.Error(w, "it cannot read the request: "+err.Error(), http.StatusBadRequest)
			return
		}
		_ = control.SetReadDeadline(time.Time{})
		h(w, r, body)
	}
}
