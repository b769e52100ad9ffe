package cluster

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/server/internal/cluster/peer"
	"github.com/yoredb/yore/server/internal/cluster/raftdir"
)

// Config is what a Node is made from.
type Config struct {
	Self      topology.Node // its ID is ignored
	FS        vfs.FS
	Dir       string // the data folder
	Data      replica.Link
	Listeners []net.Listener
	TLS       *tls.Config // nil for none
	// Timeout is how long a leader may be silent before it is replaced.
	Timeout time.Duration
	Log     *slog.Logger
}

// A Host is the server that a node belongs to.
type Host interface {
	Keys() int64
	// UsesOtherDatabases reports whether any database but 0 holds a key.
	UsesOtherDatabases() bool
	Save() error
	// Hear takes a message that another node has Published.
	Hear(message []byte)
}

// A Node is safe for concurrent use.
type Node struct {
	Config
	host    Host
	dir     *raftdir.Dir
	network *peer.Network

	ctx     context.Context // ends at Close
	stop    context.CancelFunc
	workers sync.WaitGroup

	standing       atomic.Pointer[RoutingState]
	member         atomic.Pointer[member] // nil unless Raft is running
	sentinel       atomic.Bool            // see NoteSentinel
	copied, toCopy atomic.Int64

	moving sync.Mutex // held to enter or leave a shard
	resign func()     // stops serveShard and waits for it; guarded by moving

	mu       sync.Mutex
	identity identity
	place    place
	atlas    *topology.Map // the newest seen. It outlasts the place, to redirect latecomers.
	heard    map[string]*status
	trouble  error     // why the member stopped
	led      time.Time // when it was last seen to lead
}

// identity and place are kept in Raft's stable store, under these keys.
const identityKey, placeKey = "node", "shard"

type identity struct {
	ID string `json:"id"`
	// Cluster is the one that the data folder has been copied from, if any.
	Cluster string `json:"cluster,omitempty"`
}

type place struct {
	Shard    int           `json:"shard"` // 0 for none
	PeerAddr string        `json:"peer_addr"`
	Map      *topology.Map `json:"map"` // when it entered, for use until Raft has a newer one
}

func raftPath(dataDir string) string { return filepath.Join(dataDir, "raft") }

// RefuseMember returns an error if a data folder belongs to a shard. A single server
// would make commits there that the shard never agreed on.
func RefuseMember(fs vfs.FS, dataDir string) error {
	member, err := raftdir.Holds(fs, raftPath(dataDir), placeKey)
	if member {
		return fmt.Errorf("%s belongs to a node of a cluster: start it with --cluster-enabled yes, or delete %s to make it a single server for good",
			dataDir, raftPath(dataDir))
	}
	if errors.Is(err, vfs.ErrLocked) {
		return nil // the data folder is too, which says it better
	}
	return err
}

// Open reads the node's files. It takes the listeners unless it fails.
func Open(cfg Config) (*Node, error) {
	dir, err := raftdir.Open(cfg.FS, raftPath(cfg.Dir))
	if err != nil {
		return nil, err
	}
	n := &Node{Config: cfg, dir: dir, heard: make(map[string]*status)}
	if err := n.recall(); err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.network = peer.New(cfg.Listeners, cfg.TLS, cfg.Log)
	n.standing.Store(&RoutingState{Changed: make(chan struct{})})
	return n, nil
}

func (n *Node) recall() error {
	if err := errors.Join(n.load(identityKey, &n.identity), n.load(placeKey, &n.place)); err != nil {
		return err
	}
	if n.place.Shard != 0 && n.place.PeerAddr != n.Self.PeerAddr() {
		return fmt.Errorf("its shard knows this node as %s, but it would now be %s: set --cluster-announce and --cluster-port as they were, or add it as a new node with an empty folder",
			n.place.PeerAddr, n.Self.PeerAddr())
	}
	var err error
	if n.identity.ID == "" {
		n.identity.ID = randomID()
		err = n.save(identityKey, n.identity)
	}
	n.Self.ID, n.atlas = n.identity.ID, n.place.Map
	return err
}

func randomID() string {
	var id [20]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}

func (n *Node) load(key string, into any) error {
	text, err := n.dir.Get([]byte(key))
	if len(text) == 0 { // Get reads memory, and fails only for a missing key
		return nil
	}
	return errors.Join(err, json.Unmarshal(text, into))
}

func (n *Node) save(key string, value any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return n.dir.Set([]byte(key), text)
}

// Start has the node talk to others, and take up its place in a shard if it has one.
func (n *Node) Start(host Host) {
	n.host = host
	n.handleRequests()
	n.refresh()
	if n.place.Shard != 0 {
		n.takeUp(n.place)
	}
	n.network.Serve()
	n.workers.Go(n.watch)
}

// takeUp runs Raft until n.resign is called. The caller has n.moving, or is Start.
func (n *Node) takeUp(p place) {
	ctx, cancel := context.WithCancel(n.ctx)
	done := make(chan struct{})
	n.resign = func() {
		cancel()
		<-done
	}
	n.workers.Go(func() {
		defer close(done)
		for ctx.Err() == nil {
			err := n.Data.Writable()
			if err == nil {
				n.setTrouble(nil)
				err = n.serveShard(ctx, p)
			}
			if ctx.Err() == nil {
				n.setTrouble(err)
				pause(ctx, 2*time.Second)
			}
		}
	})
}

func (n *Node) setTrouble(err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if err != nil && n.trouble == nil {
		n.Log.Error("stopped replicating, until that is mended", "error", err)
	}
	n.trouble = err
}

// TransferLeadership hands the lead to another node, if this one has it and that can be done soon.
func (n *Node) TransferLeadership() {
	if r := n.RoutingState().LeaderTerm; r != nil && len(r.voters()) > 1 {
		ctx, cancel := context.WithTimeout(n.ctx, 3*n.Timeout)
		defer cancel()
		if err := r.failover(ctx, ""); err != nil {
			n.Log.Warn("stopping without a successor", "error", err)
		}
	}
}

// Close stops the node, and leaves the data following.
func (n *Node) Close() error {
	n.stop()
	n.network.Close()
	n.workers.Wait()
	return n.dir.Close()
}

// pause reports whether the time passed before the context ended.
func pause(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
