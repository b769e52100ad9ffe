package operate

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

// A noAnswerError is the error of a node that did not answer. Any other error is final.
type noAnswerError struct {
	addr string
	sent bool // the command may have arrived
	err  error
}

func (s *noAnswerError) Error() string {
	if s.sent {
		return fmt.Sprintf("the connection to %s failed: %v", s.addr, s.err)
	}
	return fmt.Sprintf("no server answers at %s: %v", s.addr, s.err)
}

func isNoAnswer(err error) bool { return errors.As(err, new(*noAnswerError)) }

// A Network has the connections to the nodes. It is safe for concurrent use.
type Network struct {
	options func(host string) (redis.Options, error)
	mu      sync.Mutex
	clients map[string]*redis.Client
}

// NewNetwork signs in to each host as options says. The caller must Close it.
func NewNetwork(options func(host string) (redis.Options, error)) *Network {
	logging.Disable()
	return &Network{options: options, clients: make(map[string]*redis.Client)}
}

// Close ends the connections, and with them any call that was given up.
func (n *Network) Close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, c := range n.clients {
		_ = c.Close() // no reply is wanted any more
	}
}

func (n *Network) client(addr string) (*redis.Client, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if c := n.clients[addr]; c != nil {
		return c, nil
	}
	// What is not an address may be a URL or a stray password, and is not repeated.
	host, port, err := net.SplitHostPort(addr)
	if number, _ := strconv.ParseUint(port, 10, 32); err != nil || host == "" || strings.ContainsAny(host, "@/") || number < 1 || number > 65535 {
		return nil, errors.New("an address must be a host and a port, such as 127.0.0.1:7001 or [::1]:7001")
	}
	options, err := n.options(host)
	if err != nil {
		return nil, err
	}
	options.Addr, options.Protocol, options.DisableIdentity = addr, 2, true
	options.MaxRetries, options.DialerRetries, options.DialTimeout = -1, 1, reportTimeout
	options.ReadTimeout, options.ContextTimeoutEnabled = -1, true // an order takes as long as it takes
	options.PoolSize = 1 << 10                                    // after as many failed dials, go-redis tries only once a second
	n.clients[addr] = redis.NewClient(&options)
	return n.clients[addr], nil
}

// Call sends a subcommand of CLUSTER to a node, and returns its reply.
func (n *Network) Call(ctx context.Context, addr string, args ...any) (string, error) {
	client, err := n.client(addr)
	if err != nil {
		return "", err
	}
	// go-redis ends a read at a context's deadline, but not when it is cancelled.
	answered := make(chan *redis.Cmd, 1)
	go func() { answered <- client.Do(ctx, append([]any{"cluster"}, args...)...) }()
	select {
	case <-ctx.Done():
		return "", &noAnswerError{addr: addr, sent: true, err: context.Cause(ctx)}
	case cmd := <-answered:
		reply, err := cmd.Text()
		return reply, explain(err, client.Options())
	}
}

func explain(err error, to *redis.Options) error {
	_, isReply := errors.AsType[redis.Error](err)
	op, isNetwork := errors.AsType[*net.OpError](err)
	switch {
	case err == nil:
		return nil
	case isNetwork && op.Op == "dial":
		return &noAnswerError{addr: to.Addr, err: op.Err}
	case !isReply:
		return &noAnswerError{addr: to.Addr, sent: true, err: err}
	case redis.IsAuthError(err) && to.Password == "":
		return fmt.Errorf("the server at %s wants a password: set YORE_REQUIREPASS", to.Addr)
	case redis.IsAuthError(err):
		return fmt.Errorf("the server at %s refused the password", to.Addr)
	case redis.HasErrorPrefix(err, "This instance has cluster support disabled"):
		return fmt.Errorf("the server at %s does not run with --cluster-enabled yes", to.Addr)
	case redis.HasErrorPrefix(err, "unknown subcommand"), redis.HasErrorPrefix(err, "unknown command"):
		return fmt.Errorf("the server at %s is not a Yore that can be part of a cluster", to.Addr)
	}
	if sentence, ok := strings.CutPrefix(err.Error(), "ERR "); ok {
		return errors.New(sentence)
	}
	return fmt.Errorf("the server at %s answered: %w", to.Addr, err)
}

// sleep reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
