// Package operate is "yore cluster": it sends an operator's orders to a cluster, and
// follows them through whichever nodes answer. The cluster does the work, so that
// nothing is left half done if this program ends.
package operate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/internal/cluster/topology"
)

const (
	pollInterval  = 100 * time.Millisecond
	reportTimeout = 3 * time.Second
	// clusterTimeout is how long the whole cluster may be silent.
	clusterTimeout = time.Minute
	// shortID is how much of a node's ID is shown, and enough to name it.
	shortID = 8
)

var errInterrupted = errors.New("interrupted; an order that was sent goes on: see yore cluster status")

// An Operator runs one subcommand.
type Operator struct {
	// Call is Network.Call.
	Call func(ctx context.Context, addr string, args ...any) (string, error)
	TLS  bool
	Out  io.Writer
	// Width returns the terminal's width. It is nil if Out is not a terminal.
	Width func() int
	// Answers supplies the user's replies to prompts. It is nil if there is no user to ask.
	Answers io.Reader

	entry      string           // the address that the user gave, which the map may not have
	latest     *topology.Report // with the newest map so far
	lastAnswer time.Time        // when a node of the cluster last answered
	shown      string           // the progress last shown
	jobError   string           // the job's error, as last shown
}

// nodeReports holds the reports of the nodes that answered, by the address that was asked.
type nodeReports map[string]*topology.Report

// report returns a node's report. It clears the map if the node is in no cluster, since a node
// that has left a cluster still reports its last map.
func (o *Operator) report(ctx context.Context, addr string) (*topology.Report, error) {
	r, err := o.fullReport(ctx, addr)
	if err == nil && r.Shard == 0 {
		r.Map = nil
	}
	return r, err
}

func (o *Operator) fullReport(ctx context.Context, addr string) (*topology.Report, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, reportTimeout, fmt.Errorf("no answer within %v", reportTimeout))
	defer cancel()
	text, err := o.Call(ctx, addr, "report")
	if err != nil {
		return nil, err
	}
	r := new(topology.Report)
	if err := json.Unmarshal([]byte(text), r); err != nil {
		return nil, fmt.Errorf("the report of %s cannot be read: %w", addr, err)
	}
	return r, nil
}

// connect learns of the cluster from one of its nodes.
func (o *Operator) connect(ctx context.Context, addr string) (*topology.Report, error) {
	r, err := o.report(ctx, addr)
	if err != nil {
		return nil, o.withTLSHint(err)
	}
	if r.Map == nil {
		return nil, fmt.Errorf("the node at %s is in no cluster: see yore cluster create", addr)
	}
	if own := r.States[r.Self.ID]; own.Role == topology.Failed && shardOf(r, r.Self.ID) == nil {
		return nil, fmt.Errorf("the node at %s says: %s", addr, cli.Printable(own.Error))
	}
	o.entry, o.latest, o.lastAnswer = addr, r, time.Now()
	return r, nil
}

// withTLSHint adds the usual reason for a server to hang up on a first request.
func (o *Operator) withTLSHint(err error) error {
	if s, ok := errors.AsType[*noAnswerError](err); ok && s.sent && !o.TLS {
		return fmt.Errorf("%w (if that is a TLS port, add --tls)", err)
	}
	return err
}

// currentMember returns addr, or if that node has left its cluster, the address of one that is still in it.
func (o *Operator) currentMember(ctx context.Context, addr string) string {
	if r, err := o.fullReport(ctx, addr); err == nil && r.Shard == 0 && r.Map != nil {
		for _, n := range nodesOf(r.Map) {
			if theirs, err := o.report(ctx, o.addr(n)); err == nil && theirs.Map != nil && theirs.Map.Cluster == r.Map.Cluster {
				return o.addr(n)
			}
		}
	}
	return addr
}

// addr returns where this program reaches a node.
func (o *Operator) addr(n topology.Node) string {
	return net.JoinHostPort(n.Host, strconv.Itoa(n.ClientPort(o.TLS)))
}

// pollNodes asks every node of the latest map, and those at more addresses.
func (o *Operator) pollNodes(ctx context.Context, more ...string) (nodeReports, error) {
	addrs := append([]string{o.entry}, more...)
	if m := o.latest.Map; m != nil {
		for _, n := range nodesOf(m) {
			addrs = append(addrs, o.addr(n))
		}
	}
	slices.Sort(addrs)
	addrs = slices.Compact(addrs)
	reports := make([]*topology.Report, len(addrs))
	var asking sync.WaitGroup
	for i, addr := range addrs {
		asking.Go(func() { reports[i], _ = o.report(ctx, addr) }) // the others will do
	}
	asking.Wait()

	s := make(nodeReports)
	for i, r := range reports {
		if r == nil {
			continue
		}
		s[addrs[i]] = r
		if o.isOurs(r) {
			o.lastAnswer = time.Now()
			if version(r) >= version(o.latest) {
				o.latest = r
			}
		}
	}
	for _, r := range s { // a node's own counts are the freshest
		if own := r.States[r.Self.ID]; own.Role != "" && own.Role == o.latest.States[r.Self.ID].Role {
			o.latest.States[r.Self.ID] = own
		}
	}
	switch {
	case ctx.Err() != nil:
		return nil, errInterrupted
	case time.Since(o.lastAnswer) > clusterTimeout:
		return nil, fmt.Errorf("no node of the cluster has answered for %v; an order that was sent goes on when they are back", clusterTimeout)
	}
	return s, nil
}

// pollAgain is pollNodes after a pause, which is longer in a large cluster, whose reports are larger.
func (o *Operator) pollAgain(ctx context.Context, more ...string) (nodeReports, error) {
	sleep(ctx, pollInterval*time.Duration(1+len(o.latest.States)/16))
	return o.pollNodes(ctx, more...)
}

// isOurs is false for a node that has left the cluster, or has yet to join it.
func (o *Operator) isOurs(r *topology.Report) bool {
	if o.latest.Map == nil {
		return r.Self.ID == o.latest.Self.ID // the one that is to form it
	}
	return r.Map != nil && r.Map.Cluster == o.latest.Map.Cluster
}

// identify returns the node of the map that a user means. An address that the map
// spells otherwise is asked who it is.
func (o *Operator) identify(ctx context.Context, name string) (topology.Node, bool) {
	nodes := nodesOf(o.latest.Map)
	i := slices.IndexFunc(nodes, func(n topology.Node) bool {
		return name == n.Addr() || name == o.addr(n) || len(name) >= shortID && strings.HasPrefix(n.ID, name)
	})
	if i < 0 {
		if r, err := o.report(ctx, name); err == nil {
			i = slices.IndexFunc(nodes, func(n topology.Node) bool { return n.ID == r.Self.ID })
		}
	}
	if i < 0 {
		return topology.Node{}, false
	}
	return nodes[i], true
}

// describeNodes returns the nodes at some addresses, each as it describes itself. It
// keeps trying those that are silent for as long as wait.
func (o *Operator) describeNodes(ctx context.Context, addrs []string, wait time.Duration) ([]topology.Node, error) {
	deadline := time.Now().Add(wait)
	var nodes []topology.Node
	for _, addr := range addrs {
		r, err := o.report(ctx, addr)
		for isNoAnswer(err) && time.Now().Before(deadline) && sleep(ctx, pollInterval) {
			r, err = o.report(ctx, addr)
		}
		if err != nil {
			return nil, o.withTLSHint(err)
		}
		if i := slices.IndexFunc(nodes, func(n topology.Node) bool { return n.ID == r.Self.ID }); i >= 0 {
			return nil, fmt.Errorf("%s and %s are the same node, or one's folder is a copy of the other's", addrs[i], addr)
		}
		nodes = append(nodes, r.Self)
	}
	return nodes, nil
}

func version(r *topology.Report) int64 {
	if r.Map == nil {
		return 0
	}
	return r.Map.Version
}

func nodesOf(m *topology.Map) (nodes []topology.Node) {
	for _, s := range m.Shards {
		nodes = append(nodes, s.Nodes...)
	}
	return nodes
}

// shardOf returns the shard that a report has a node in, or nil.
func shardOf(r *topology.Report, id string) *topology.Shard {
	if r.Map == nil {
		return nil
	}
	s, _ := r.Map.Find(id)
	return s
}

// leaderless returns the shards of which a report knows no leader.
func leaderless(r *topology.Report) (ids []int) {
	for _, s := range r.Map.Shards {
		if _, ok := r.Leader(&s); !ok {
			ids = append(ids, s.ID)
		}
	}
	return ids
}
