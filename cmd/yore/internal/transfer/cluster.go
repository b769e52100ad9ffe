package transfer

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/cluster/slot"
)

// A shard is the server that holds some of a data set: a leader in Yore's cluster, a master
// in Redis's, or a single server.
type shard struct {
	*Server
	// As CLUSTER NODES lists them; empty for a single server.
	addr, slots string
}

// A layout says where each key is.
type layout struct {
	shards []shard
	owners []*Server // by slot; nil for a single server
}

func (l *layout) owner(key string) *Server {
	if l.owners == nil {
		return l.shards[0].Server
	}
	return l.owners[slot.Of([]byte(key))]
}

// A member is a line of CLUSTER NODES.
type member struct {
	host, port   string
	self, master bool
	slots        string
}

func (s *Server) members(ctx context.Context) ([]member, error) {
	text, err := s.Client(0).ClusterNodes(ctx).Result()
	var members []member
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		if len(fields) < 8 {
			continue
		}
		addr, _, _ := strings.Cut(fields[1], "@")
		colon, flags := strings.LastIndex(addr, ":"), strings.Split(fields[2], ",")
		members = append(members, member{
			host: addr[:max(colon, 0)], port: addr[colon+1:], slots: strings.Join(fields[8:], " "),
			self: slices.Contains(flags, "myself"), master: slices.Contains(flags, "master"),
		})
	}
	return members, s.Failure(err)
}

// layout returns what the server knows of its cluster, if it is in one.
func (s *Server) layout(ctx context.Context) (*layout, error) {
	// A server that refuses INFO cannot be read, and says MOVED to a misplaced write.
	if info, _ := s.Info(ctx, "cluster"); info["cluster_enabled"] != "1" {
		return &layout{shards: []shard{{Server: s}}}, nil
	}
	return s.layoutBy(ctx, s)
}

// layoutBy returns what some node knows of the server's cluster.
func (s *Server) layoutBy(ctx context.Context, asked *Server) (*layout, error) {
	members, err := asked.members(ctx)
	if err != nil {
		return nil, err
	}
	l := &layout{owners: make([]*Server, slot.Count)}
	for _, m := range members {
		if !m.master || m.slots == "" {
			continue
		}
		node := asked
		if !m.self {
			if node, err = s.node(m); err != nil {
				return nil, err
			}
		}
		l.shards = append(l.shards, shard{node, net.JoinHostPort(m.host, m.port), m.slots})
		for run := range strings.FieldsSeq(m.slots) { // one that is migrating, in brackets, is no number
			low, high, _ := strings.Cut(run, "-")
			first, errFirst := strconv.Atoi(low)
			last, errLast := strconv.Atoi(cmp.Or(high, low))
			for at := first; errFirst == nil && errLast == nil && at <= min(last, slot.Count-1); at++ {
				l.owners[at] = node
			}
		}
	}
	if at := slices.Index(l.owners, nil); at >= 0 {
		return nil, fmt.Errorf("%s knows of no owner for slot %d: %w", asked.options.Addr, at, errUnowned)
	}
	return l, nil
}

// node returns a member, to be reached with the same credentials. s closes it.
func (s *Server) node(m member) (_ *Server, err error) {
	options := s.options
	options.Network, options.Addr = "tcp", net.JoinHostPort(m.host, m.port)
	if s.nodes[options.Addr] != nil {
		return s.nodes[options.Addr], nil
	}
	if options.TLSConfig, err = s.tlsFor(m.host); err != nil {
		return nil, err
	}
	node := NewServer(options)
	node.oneDB, s.nodes[options.Addr] = s.oneDB, node
	return node, nil
}

func (s *Server) tlsFor(host string) (*tls.Config, error) {
	if s.TLSFor != nil {
		return s.TLSFor(host)
	}
	config := s.options.TLSConfig.Clone()
	if config != nil {
		config.ServerName = host
	}
	return config, nil
}

// confirm fails unless the shard, by its own account, leads and has just the slots that the
// layout gives it, with none migrating. If that holds before and after it is read, no key
// was missed or read twice.
func (s shard) confirm(ctx context.Context) error {
	if s.slots == "" {
		return nil
	}
	members, err := s.members(ctx)
	if err == nil && !slices.ContainsFunc(members, func(m member) bool {
		return m.self && m.master && m.slots == s.slots && !strings.Contains(m.slots, "[")
	}) {
		return s.errChanged()
	}
	return err
}

func (s *Server) errChanged() error {
	return fmt.Errorf("the slots or the role of %s are changing, so keys could be missed: run this again once the cluster has settled", s.options.Addr)
}

// eachShard calls read for one shard after another.
func (l *layout) eachShard(ctx context.Context, read func(shard) error) error {
	for _, s := range l.shards {
		if err := s.confirm(ctx); err != nil {
			return err
		}
		if err := read(s); err != nil {
			return err
		}
		if err := s.confirm(ctx); err != nil {
			return err
		}
	}
	return nil
}

// router returns a client for the server's whole cluster. The caller must close it.
func (s *Server) router(l *layout) *redis.ClusterClient {
	o := s.options
	cluster := redis.ClusterOptions{
		Username: o.Username, Password: o.Password, ReadTimeout: o.ReadTimeout, OnConnect: o.OnConnect,
		NewClient: func(node *redis.Options) *redis.Client {
			host, _, _ := net.SplitHostPort(node.Addr)
			node.TLSConfig, _ = s.tlsFor(host) // the layout has shown that it works
			return redis.NewClient(node)
		},
	}
	cluster.TLSConfig, _ = s.tlsFor("localhost") // only so that go-redis picks TLS ports
	for _, shard := range l.shards {
		cluster.Addrs = append(cluster.Addrs, shard.addr)
	}
	return redis.NewClusterClient(&cluster)
}

// isMisplaced reports whether a command did nothing because the cluster is changing.
func isMisplaced(err error) bool {
	return slices.ContainsFunc([]string{"MOVED ", "ASK ", "TRYAGAIN ", "CLUSTERDOWN "},
		func(prefix string) bool { return redis.HasErrorPrefix(err, prefix) })
}

var (
	errUnowned     = errors.New("form or repair its cluster first")
	errOnlyDefault = errors.New("a cluster of several shards has only database 0")
)
