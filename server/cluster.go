package server

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/server/internal/cluster"
	"github.com/yoredb/yore/server/internal/cluster/peer"
	"github.com/yoredb/yore/server/internal/engine"
)

// clusterPortOffset gives the cluster port where none is set.
const clusterPortOffset = 10000

// openInCluster is the rest of open, for a node.
func (s *Server) openInCluster(engineCfg engine.Config) error {
	v := &engineCfg.Settings
	cfg, err := s.listenToPeers(v)
	if err != nil {
		return settings.CannotUse("cluster-enabled", err)
	}
	opts := s.dbOptions(v)
	opts.Replica = &cfg.Data
	if s.db, err = persistence.Lock(*s.machine, v.Dir, opts); err != nil {
		return err
	}
	cfg.FS, cfg.Dir = s.machine.FS, v.Dir
	s.node = cluster.New(cfg)
	s.listeners = s.listeners[:len(s.listeners)-len(cfg.Listeners)] // they are the node's now
	engineCfg.DB, engineCfg.Cluster = s.db, s.node
	s.engine = engine.New(engineCfg)
	s.engine.SetUsableMemory(s.usableMemory())
	return nil
}

// startNode joins the node's shard, once the data has loaded.
func (s *Server) startNode() error {
	if err := s.node.Open(); err != nil {
		return err
	}
	s.node.Start(s.engine.Host())
	return nil
}

// listenToPeers opens the cluster port, and returns all of the node's Config but its data.
func (s *Server) listenToPeers(v *settings.Values) (cfg cluster.Config, err error) {
	self := topology.Node{Port: v.Port, TLSPort: v.TLSPort, HTTPPort: v.HTTPPort}
	self.ClusterPort = cmp.Or(v.ClusterPort, self.ClientPort(false)+clusterPortOffset)
	switch {
	case !v.AppendOnly:
		return cfg, errors.New("a node of a cluster needs its log: leave out --appendonly no")
	case self.ClientPort(false) == 0:
		return cfg, errors.New("a node of a cluster needs a TCP port")
	case self.ClusterPort > math.MaxUint16:
		return cfg, fmt.Errorf("port %d is too high for the cluster port to be %d above it: give --cluster-port", self.ClientPort(false), clusterPortOffset)
	}
	cfg = cluster.Config{Timeout: v.ClusterNodeTimeout(), Log: s.log}
	if cfg.TLS, err = s.peerCredentials(v); err != nil {
		return cfg, err
	}
	others := len(s.listeners)
	if err := s.listenTCP(v.Bind, self.ClusterPort, "cluster-port"); err != nil {
		return cfg, err
	}
	cfg.Listeners = slices.Clone(s.listeners[others:])
	if len(cfg.Listeners) == 0 {
		return cfg, fmt.Errorf("cannot listen on cluster-port %d: this machine has none of the addresses of bind", self.ClusterPort)
	}
	for _, l := range cfg.Listeners {
		if cfg.TLS == nil && !isLocal(l.Addr()) {
			return cfg, fmt.Errorf("whoever can reach the cluster port %s could read and change the data: give every node the same --cluster-secret, or use --tls-cluster yes", l.Addr())
		}
	}
	cfg.Self, err = announced(self, v.ClusterAnnounce, cfg.Listeners[0].Addr().(*net.TCPAddr).IP)
	return cfg, err
}

func (s *Server) peerCredentials(v *settings.Values) (*tls.Config, error) {
	switch {
	case v.TLSCluster && v.ClusterSecret != "":
		return nil, errors.New("give either --cluster-secret or --tls-cluster yes, not both")
	case v.TLSCluster && (v.TLSCertFile == "" || v.TLSKeyFile == "" || v.TLSCACertFile == ""):
		return nil, errors.New("tls-cluster needs --tls-cert-file, --tls-key-file and --tls-ca-cert-file")
	case v.TLSCluster:
		return peer.CertTLS(v.TLSCertFile, v.TLSKeyFile, v.TLSCACertFile, s.log)
	case v.ClusterSecret != "":
		return peer.SecretTLS(v.ClusterSecret)
	}
	return nil, nil
}

// announced returns a node as others are to reach it, given the address that it listens on.
func announced(self topology.Node, a settings.Announcement, listening net.IP) (topology.Node, error) {
	if a.Host == "" && listening.IsUnspecified() {
		return self, errors.New("this node listens on every address, so it cannot tell which one others use: give --cluster-announce")
	}
	self.Host, self.ClusterPort = cmp.Or(a.Host, listening.String()), cmp.Or(a.ClusterPort, self.ClusterPort)
	if self.Port != 0 {
		self.Port = cmp.Or(a.Port, self.Port)
	} else {
		self.TLSPort = cmp.Or(a.Port, self.TLSPort)
	}
	return self, nil
}

// followLeader tells Sentinel's clients of each new leader, until the server stops.
func (s *Server) followLeader() {
	var leader topology.Node
	for {
		routing := s.node.RoutingState()
		if next := routing.Leader; next.ID != "" && next.ID != leader.ID {
			if leader.ID != "" {
				s.engine.AnnounceLeader(leader, next)
			}
			if leader.ID == s.node.Self.ID {
				s.eachConnection(func(c *connection) {
					if c.session != nil && c.session.MustFindLeader() {
						c.Drain()
					}
				})
			}
			leader = next
		}
		select {
		case <-routing.Changed:
		case <-s.stopping:
			return
		}
	}
}

// httpAddress returns where the node that has a client address serves HTTP.
func (s *Server) httpAddress(addr string) (baseURL string, ok bool) {
	if s.node == nil {
		return "", false
	}
	report := s.node.Report()
	if report.Map == nil {
		return "", false
	}
	for _, shard := range report.Map.Shards {
		for _, n := range shard.Nodes {
			if n.HTTPPort == 0 || addr != n.Host+":"+strconv.Itoa(n.ClientPort(false)) && addr != n.Host+":"+strconv.Itoa(n.TLSPort) {
				continue
			}
			scheme := "http://"
			if n.TLSPort != 0 {
				scheme = "https://"
			}
			return scheme + net.JoinHostPort(n.Host, strconv.Itoa(n.HTTPPort)), true
		}
	}
	return "", false
}
