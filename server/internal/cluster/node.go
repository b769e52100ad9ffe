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
	"github.com/yoredb/yore/internal/cluster/slot"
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
	// AllowedFormat returns the highest storage format that the settings allow. It does not wait.
	AllowedFormat() int
	// OnPublish takes a message that another node has Published.
	OnPublish(message []byte)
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

	routing        atomic.Pointer[RoutingState]
	member         atomic.Pointer[member] // nil unless Raft is running
	sentinel       atomic.Bool            // see NoteSentinel
	copied, toCopy atomic.Int64
	diskWaited     atomic.Int64 // see diskWait

	placementMu sync.Mutex // held to join or leave a shard
	stopRaft    func()     // stops serveShard and waits for it; guarded by placementMu

	mu         sync.Mutex
	identity   identity
	placement  placement
	clusterMap *topology.Map // the newest seen; kept after leaving a shard, to redirect clients
	contacts   contacts
	statuses   map[string]*status
	progress   shardProgress
	raftErr    error     // why the member stopped
	lastLed    time.Time // when it was last seen to lead
}

// The identity and the placement are kept in Raft's stable store, under these keys.
const identityKey, placementKey = "node", "shard"

type identity struct {
	ID string `json:"id"`
	// Cluster is the one that the data folder has been copied from, if any.
	Cluster string `json:"cluster,omitempty"`
	// Backup is set from when a folder is restored until it is in a shard.
	Backup *backup `json:"backup,omitempty"`
}

// A backup says where a restored folder comes from.
type backup struct {
	Cluster string   `json:"cluster"`
	Owned   slot.Set `json:"owned"`
}

// A placement records which shard the node belongs to.
type placement struct {
	Shard    int           `json:"shard"` // 0 for none
	PeerAddr string        `json:"peer_addr"`
	Map      *topology.Map `json:"map"`             // the map when the node joined; used until Raft has a newer one
	Epoch    int64         `json:"epoch,omitempty"` // see epoch.go
	// Interrupted names the subcommand of "yore cluster" that has begun to change the folder.
	Interrupted string `json:"interrupted,omitempty"`
}

func raftPath(dataDir string) string { return filepath.Join(dataDir, "raft") }

// RefuseMember returns an error if a data folder belongs to a shard. A single server
// would make commits there that the shard never agreed on.
func RefuseMember(fs vfs.FS, dataDir string) error {
	member, err := raftdir.Holds(fs, raftPath(dataDir), placementKey)
	if member {
		return fmt.Errorf("%s belongs to a node of a cluster: start it with --cluster-enabled yes, or delete %s to make it a single server for good",
			dataDir, raftPath(dataDir))
	}
	if errors.Is(err, vfs.ErrLocked) {
		return nil // the data folder is locked too, and opening it gives a clearer error
	}
	return err
}

// New returns a node that has the listeners, and reads no file. It can Report, and must be closed.
func New(cfg Config) *Node {
	n := &Node{Config: cfg, statuses: make(map[string]*status)}
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.network = peer.New(cfg.Listeners, cfg.TLS, cfg.Log)
	n.routing.Store(&RoutingState{Changed: make(chan struct{})})
	return n
}

// Open reads the node's files.
func (n *Node) Open() error {
	if err := n.loadState(); err != nil {
		return err
	}
	switch p := n.placement; {
	case p.Interrupted != "":
		return fmt.Errorf("`yore cluster %s` was interrupted on %s: run it again", p.Interrupted, n.Dir)
	case p.Shard != 0 && p.PeerAddr != n.Self.PeerAddr():
		return n.adoptAddress()
	}
	return nil
}

func (n *Node) loadState() error {
	dir, err := raftdir.Open(n.FS, raftPath(n.Dir))
	if err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.dir = dir
	if err := errors.Join(n.load(identityKey, &n.identity), n.load(placementKey, &n.placement), n.load(contactsKey, &n.contacts)); err != nil {
		return err
	}
	if n.contacts.Cluster != n.identity.Cluster {
		n.contacts = contacts{Cluster: n.identity.Cluster}
	}
	if n.identity.ID == "" {
		n.identity.ID = randomID()
		err = n.save(identityKey, n.identity)
	}
	n.Self.ID, n.clusterMap = n.identity.ID, n.placement.Map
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

// Start begins to serve other nodes, and starts Raft if the node belongs to a shard.
func (n *Node) Start(host Host) {
	n.mu.Lock()
	n.host = host
	n.mu.Unlock()
	n.handleRequests()
	n.refresh()
	n.placementMu.Lock()
	defer n.placementMu.Unlock()
	n.network.Serve()
	if n.placement.Shard != 0 {
		// The others learn this node's address, and it learns whether it has been replaced.
		ctx, cancel := context.WithTimeout(n.ctx, firstContactTimeout)
		n.exchangeStatus(ctx, n.missing())
		cancel()
		n.startRaft(n.placement)
	}
	n.workers.Go(n.keepContacts)
	n.workers.Go(n.searchUntilClosed)
	n.workers.Go(n.watch)
	n.workers.Go(n.timeDisk)
}

// startRaft runs Raft, restarting it after failures, until n.stopRaft is called. The caller holds
// n.placementMu.
func (n *Node) startRaft(p placement) {
	n.followBackup(p)
	ctx, cancel := context.WithCancel(n.ctx)
	done := make(chan struct{})
	n.stopRaft = func() {
		cancel()
		<-done
	}
	n.workers.Go(func() {
		defer close(done)
		for ctx.Err() == nil && n.mustBeIn(n.group()) == nil {
			err := n.checkDisk(ctx)
			if err == nil {
				n.setRaftErr(nil)
				err = n.serveShard(ctx, p)
			}
			if ctx.Err() == nil {
				n.setRaftErr(err)
				sleep(ctx, 2*watchInterval)
			}
		}
	})
}

func (n *Node) setRaftErr(err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if err != nil && n.raftErr == nil {
		n.Log.Error("stopped replicating, until that is mended", "error", err)
	}
	n.raftErr = err
}

// TransferLeadership makes another node the leader, if this node leads. It gives up after three
// timeouts.
func (n *Node) TransferLeadership() {
	if r := n.RoutingState().LeaderTerm; r != nil && len(r.voters()) > 1 {
		n.finishBackup() // the successor may be stopping too
		ctx, cancel := context.WithTimeout(n.ctx, 3*n.Timeout)
		defer cancel()
		if err := r.failover(ctx, ""); err != nil {
			n.Log.Warn("stopping without a successor", "error", err)
		}
	}
}

// Close stops the node, and leaves its data in follower mode.
func (n *Node) Close() error {
	n.finishBackup()
	n.stop()
	n.network.Close()
	n.workers.Wait()
	if n.dir == nil {
		return nil
	}
	return n.dir.Close()
}

// sleep waits for d, and reports false if the context ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
