package transfer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/yoredb/yore/internal/types/kv"
)

// The target limits of one pipeline.
const (
	batchKeys = 512
	batchSize = 4 << 20
)

// pipelineTimeout is how long a server may take over one pipeline.
const pipelineTimeout = 5 * time.Minute

// A Server is a running Yore or Redis. Its errors name its address, never its URL.
type Server struct {
	// TLSFor says how to reach another host of the server's cluster, if changing the name
	// in the server's own configuration will not do.
	TLSFor func(host string) (*tls.Config, error)

	options redis.Options
	oneDB   bool // its URL chose options.DB
	// Each database has a connection of its own, so that no key can follow a failed
	// SELECT into the wrong one.
	clients map[int]*redis.Client
	nodes   map[string]*Server // others of its cluster, by address
	routers []*redis.ClusterClient
}

// NewServer returns the server that options describe. The caller must Close it.
func NewServer(options redis.Options) *Server {
	logging.Disable()
	options.Protocol, options.DisableIdentity = 2, true
	options.MaxRetries, options.DialerRetries = -1, 1
	if options.ReadTimeout == 0 {
		options.ReadTimeout = pipelineTimeout
	}
	return &Server{options: options, clients: make(map[int]*redis.Client), nodes: make(map[string]*Server)}
}

// IsURL reports whether text is meant as a server's URL rather than a file's name.
func IsURL(text string) bool { return strings.Contains(text, "://") }

// NewServerAt is NewServer for options that came from a URL, which may choose a database.
func NewServerAt(url string, options redis.Options) *Server {
	s := NewServer(options)
	s.oneDB = NamesDatabase(url)
	return s
}

// Addr returns the server's address.
func (s *Server) Addr() string { return s.options.Addr }

// NamesDatabase reports whether a server's URL chooses a database, even if that is 0.
func NamesDatabase(text string) bool {
	u, err := url.Parse(text)
	return err == nil && (u.Query().Has("db") || u.Scheme != "unix" && strings.Trim(u.Path, "/") != "")
}

// Close closes the connections.
func (s *Server) Close() {
	for _, c := range s.clients {
		_ = c.Close() // every reply has been read, or given up on
	}
	for _, node := range s.nodes {
		node.Close()
	}
	for _, router := range s.routers {
		_ = router.Close() // as above
	}
}

// maxClients bounds the databases that a Server stays connected to.
const maxClients = 256

// Client returns a client that, unless it is for database 0, is valid until the next call.
func (s *Server) Client(db int) *redis.Client {
	if s.clients[db] == nil {
		for other, c := range s.clients {
			if other != 0 && len(s.clients) >= maxClients {
				_ = c.Close() // every reply has been read, or given up on
				delete(s.clients, other)
			}
		}
		options := s.options
		options.DB = db
		s.clients[db] = redis.NewClient(&options)
	}
	return s.clients[db]
}

// countDatabases returns how many the server offers.
func (s *Server) countDatabases(ctx context.Context) (int, error) {
	options := s.options
	probe := redis.NewClient(&options)
	defer probe.Close()
	count, err := kv.CountDatabases(func(db int) error { return probe.Do(ctx, "select", db).Err() })
	return count, s.Failure(err)
}

func (s *Server) ping(ctx context.Context) error { return s.Failure(s.Client(0).Ping(ctx).Err()) }

// Info returns the fields of a section of INFO.
func (s *Server) Info(ctx context.Context, section string) (map[string]string, error) {
	text, err := s.Client(0).Info(ctx, section).Result()
	fields := make(map[string]string)
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			fields[name] = value
		}
	}
	return fields, err
}

// Failure says which server an error came from.
func (s *Server) Failure(err error) error {
	op, isNetwork := errors.AsType[*net.OpError](err)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.Canceled):
		return errors.New("interrupted")
	case redis.IsAuthError(err) && s.options.Password == "":
		return fmt.Errorf("the server at %s wants a password", s.options.Addr)
	case redis.IsAuthError(err):
		return fmt.Errorf("the server at %s refused the password", s.options.Addr)
	case redis.HasErrorPrefix(err, "MOVED ") || redis.HasErrorPrefix(err, "ASK "):
		return s.errChanged()
	case IsReply(err):
		return fmt.Errorf("the server at %s answered: %w", s.options.Addr, err)
	case isNetwork && op.Op == "dial":
		return fmt.Errorf("no server answers at %s: %w", s.options.Addr, op.Err)
	}
	return fmt.Errorf("the connection to %s failed: %w", s.options.Addr, err)
}

// IsReply reports whether the server answered with err, so that the connection is sound.
func IsReply(err error) bool {
	var reply redis.Error
	return errors.As(err, &reply)
}

// IsUnknownCommand reports whether the server lacks the command.
func IsUnknownCommand(err error) bool { return redis.HasErrorPrefix(err, "unknown command") }

// KeyError says which key an error is about.
func KeyError[K string | []byte](db int, key K, err error) error {
	return fmt.Errorf("key %.200q of database %d: %w", key, db, err)
}
