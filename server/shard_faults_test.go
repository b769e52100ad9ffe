package server

import (
	"encoding/json"
	"log/slog"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/testutil/logtest"
	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// A slowDisk is a folder in memory whose syncs and reads can be held up.
type slowDisk struct {
	*vfs.Mem
	syncs, reads sync.RWMutex // locked while they hang
	delay        atomic.Int64 // of each sync, in nanoseconds
}

type slowDir struct {
	vfs.Dir
	disk *slowDisk
}

type slowFile struct {
	vfs.File
	disk *slowDisk
}

func (d slowDir) Create(name string) (vfs.File, error) { return d.wrap(d.Dir.Create(name)) }

func (d slowDir) Open(name string, write bool) (vfs.File, error) {
	return d.wrap(d.Dir.Open(name, write))
}

func (d slowDir) wrap(f vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, err
	}
	return slowFile{f, d.disk}, nil
}

func (f slowFile) Sync() error {
	time.Sleep(time.Duration(f.disk.delay.Load()))
	f.disk.syncs.RLock()
	defer f.disk.syncs.RUnlock()
	return f.File.Sync()
}

func (f slowFile) ReadAt(p []byte, offset int64) (int, error) {
	f.disk.reads.RLock()
	defer f.disk.reads.RUnlock()
	return f.File.ReadAt(p, offset)
}

// A shardNode is a node of a cluster, with a real clock and a disk for each of its two folders.
type shardNode struct {
	t          *testing.T
	server     *Server // nil while it is stopped
	settings   map[string]string
	data, raft slowDisk
	logged     logtest.Buffer
}

func (n *shardNode) Open(path string, create bool) (vfs.Dir, error) {
	disk := &n.data
	if strings.HasSuffix(path, "raft") {
		disk = &n.raft
	}
	dir, err := disk.Open(path, create)
	return slowDir{dir, disk}, err
}

func (n *shardNode) start() {
	m := machine.Real()
	m.FS = n
	var err error
	if n.server, err = Start(Options{Settings: n.settings, Logger: slog.New(slog.NewTextHandler(&n.logged, nil)), machine: m}); err != nil {
		n.t.Fatal(err)
	}
}

func (n *shardNode) stop() {
	if n.server != nil {
		_ = n.server.Shutdown() // its disk may be failing
		n.server = nil
	}
}

// hang holds up the operations that a lock of a slowDisk guards, until the result is called.
func (n *shardNode) hang(operations *sync.RWMutex) (release func()) {
	operations.Lock()
	release = sync.OnceFunc(operations.Unlock)
	n.t.Cleanup(release)
	return release
}

func (n *shardNode) state() topology.State {
	r := n.server.node.Report()
	return r.States[r.Self.ID]
}

func (n *shardNode) awaitRole(role topology.Role) {
	n.t.Helper()
	eventually(n.t, "a node's role is "+string(role), func() bool { return n.state().Role == role })
}

// ask returns the reply to the last of some commands, or the reason that there is none.
func (n *shardNode) ask(commands ...string) string {
	c, err := wiretest.Dial("tcp", "127.0.0.1:"+n.settings["port"])
	if err != nil {
		return err.Error()
	}
	defer c.Close()
	c.Timeout = 20 * time.Second
	var reply wiretest.Reply
	for _, command := range commands {
		if reply, err = c.Do(strings.Fields(command)...); err != nil {
			return err.Error()
		}
	}
	return reply.String()
}

var portsTried atomic.Int32

// stablePort returns a free port below those that systems hand out, and below those of
// tests/cluster, so that nothing takes it while its node is down.
func stablePort() string {
	for {
		port := strconv.Itoa(7000 + (os.Getpid()*100+int(portsTried.Add(1)))%4000)
		if l, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil && l.Close() == nil {
			return port
		}
	}
}

type shard []*shardNode

func formShard(t *testing.T, size int, timeout string) (s shard) {
	t.Parallel()
	order := topology.Order{Verb: topology.Create, Replicas: size - 1}
	for range size {
		n := &shardNode{t: t, settings: map[string]string{
			"dir": "/data", "bind": "127.0.0.1", "port": stablePort(),
			"cluster-enabled": "yes", "cluster-port": stablePort(), "cluster-node-timeout": timeout,
		}}
		n.data.Mem, n.raft.Mem = vfs.NewMem(), vfs.NewMem()
		n.start()
		t.Cleanup(func() {
			if n.stop(); t.Failed() {
				t.Logf("the node at port %s:\n%s", n.settings["port"], n.logged.String())
			}
		})
		s, order.Nodes = append(s, n), append(order.Nodes, n.server.node.Report().Self)
	}
	text, err := json.Marshal(order)
	if err != nil {
		t.Fatal(err)
	}
	if reply := s[0].ask("CLUSTER MANAGE " + string(text)); strings.HasPrefix(reply, "(error)") {
		t.Fatal(reply)
	}
	eventually(t, "the cluster has formed", func() bool {
		return !slices.ContainsFunc(s, func(n *shardNode) bool {
			m := n.server.node.Report().Map
			return m == nil || m.Job != nil || n.state().Role == topology.Joining
		})
	})
	return s
}

func (s shard) without(n *shardNode) shard {
	return slices.DeleteFunc(slices.Clone(s), func(other *shardNode) bool { return other == n })
}

// write sets k at whichever of the nodes leads, waits until all have the value, and returns the leader.
func (s shard) write(value string) (leader *shardNode) {
	t := s[0].t
	t.Helper()
	eventually(t, "the shard takes the write of "+value, func() bool {
		i := slices.IndexFunc(s, func(n *shardNode) bool { return n.state().Role == topology.Leading && n.ask("SET k "+value) == "OK" })
		if i >= 0 {
			leader = s[i]
		}
		return i >= 0
	})
	for _, n := range s {
		eventually(t, "every node has "+value, func() bool { return n.ask("READONLY", "GET k") == strconv.Quote(value) })
	}
	return leader
}

func (s shard) delaySyncs(d time.Duration) {
	for _, n := range s {
		n.raft.delay.Store(int64(d))
		n.data.delay.Store(int64(d))
	}
}

func failAll(string, string) error { return syscall.EIO }

func TestAnElectionOnAFullDisk(t *testing.T) {
	s := formShard(t, 3, "300")
	leader := s.write("before")
	full := s.without(leader)[0]
	full.raft.SetCapacity(0)
	leader.stop()
	full.awaitRole(topology.Failed)
	leader.start()
	s.without(full).write("during")
	if state := full.state(); state.Role != topology.Failed || !strings.Contains(state.Error, "space") {
		t.Errorf("the node with a full disk shows as %+v", state)
	}
	full.raft.SetCapacity(1 << 40)
	s.write("after")
}

func TestALeaderWhoseDiskFailsIsReplacedAndReturns(t *testing.T) {
	s := formShard(t, 3, "300")
	leader := s.write("before")
	leader.raft.FailWith(failAll)
	if reply := leader.ask("SET k lost"); reply == "OK" {
		t.Fatal("a write was acknowledged by a leader that could not store it")
	}
	leader.awaitRole(topology.Failed)
	s.without(leader).write("during")
	leader.raft.FailWith(nil)
	s.write("after")
}

func TestALeaderThatIsShortOfSpaceHandsOver(t *testing.T) {
	s := formShard(t, 3, "300")
	leader := s.write("before")
	leader.data.SetCapacity(1 << 20)
	s.without(leader).write("during")
	leader.data.SetCapacity(1 << 40)
	s.write("after")
}

func TestALeaderWhoseSyncsHangIsReplaced(t *testing.T) {
	for name, disk := range map[string]func(*shardNode) *slowDisk{
		"Raft's folder":   func(n *shardNode) *slowDisk { return &n.raft },
		"the data folder": func(n *shardNode) *slowDisk { return &n.data },
	} {
		t.Run(name, func(t *testing.T) {
			s := formShard(t, 3, "300")
			leader := s.write("before")
			release := leader.hang(&disk(leader).syncs)
			var reply string
			eventually(t, "a write meets the hang", func() bool { // few writes wait for a sync of the data folder
				reply = leader.ask("SET k v")
				return reply != "OK"
			})
			if !strings.HasPrefix(reply, "(error)") {
				t.Fatalf("the waiting client got no answer: %s", reply)
			}
			s.without(leader).write("during")
			leader.awaitRole(topology.Failed)
			release()
			s.write("after")
		})
	}
}

func TestAFollowerWhoseSyncsHangHoldsNothingUp(t *testing.T) {
	s := formShard(t, 3, "300")
	hung := s.without(s.write("before"))[0]
	release := hung.hang(&hung.raft.syncs)
	s.without(hung).write("during")
	hung.awaitRole(topology.Failed)
	release()
	s.write("after")
	eventually(t, "the follower no longer shows as failed", func() bool { return hung.state().Role != topology.Failed })
}

// Raft's folder works on both followers, so Raft alone would elect one of them.
func TestAFollowerWhoseSyncsHangDoesNotLead(t *testing.T) {
	s := formShard(t, 3, "300")
	leader := s.write("before")
	hung, other := s.without(leader)[0], s.without(leader)[1]
	releaseHung, releaseOther := hung.hang(&hung.data.syncs), other.hang(&other.data.syncs)
	leader.stop()
	for _, n := range s.without(leader) {
		n.awaitRole(topology.Failed)
		if n.server.node.LedWithin(0) {
			t.Fatal("a node whose disk hangs leads")
		}
	}
	releaseOther()
	leader.start()
	s.without(hung).write("during")
	releaseHung()
	s.write("after")
}

func TestALeaderStaysIfNoDiskIsFaster(t *testing.T) {
	for _, size := range []int{1, 3} {
		t.Run(strconv.Itoa(size), func(t *testing.T) {
			s := formShard(t, size, "500")
			leader := s.write("before")
			s.delaySyncs(1500 * time.Millisecond)
			reply := leader.ask("SET k slow")
			s.delaySyncs(0)
			if reply != "OK" && strings.Contains(leader.logged.String(), "stopped replicating") {
				t.Errorf("the leader gave up, and answered %s", reply)
			}
			s.write("after")
		})
	}
}

func TestAStoppingLeaderPassesOverAFollowerThatLags(t *testing.T) {
	s := formShard(t, 3, "1000")
	leader := s.write("before")
	lagging, next := s.without(leader)[0], s.without(leader)[1]
	release := lagging.hang(&lagging.raft.syncs)
	s.without(lagging).write("during")
	leader.server.node.TransferLeadership()
	if strings.Contains(leader.logged.String(), "without a successor") {
		t.Fatal("the leader found no successor")
	}
	next.awaitRole(topology.Leading)
	release()
	s.write("after")
}

func TestAStoppingLeaderTriesTheNextSuccessor(t *testing.T) {
	s := formShard(t, 3, "1500")
	leader := s.write("before")
	first, next := s.without(leader)[0], s.without(leader)[1]
	next.data.delay.Store(int64(300 * time.Millisecond))
	renames := 0
	first.raft.FailWith(func(op, _ string) error { // the trial write succeeds, and the new term fails
		if op == "rename" {
			renames++
		}
		if renames > 1 {
			return syscall.EIO
		}
		return nil
	})
	leader.server.node.TransferLeadership()
	if strings.Contains(leader.logged.String(), "without a successor") {
		t.Fatal("the leader found no successor")
	}
	next.data.delay.Store(0)
	first.awaitRole(topology.Failed)
	first.raft.FailWith(nil)
	s.write("after")
}

func TestEveryNodeRestartsInTurn(t *testing.T) {
	s := formShard(t, 3, "1000")
	for i, n := range slices.Concat(s, s) {
		s.write("before" + strconv.Itoa(i))
		n.stop()
		s.without(n).write("during" + strconv.Itoa(i))
		if strings.Contains(n.logged.String(), "without a successor") {
			t.Fatal("a leader found no successor")
		}
		n.start()
	}
	s.write("after")
}

func TestACopyMovesOnFromASenderWhoseDiskHangs(t *testing.T) {
	s := formShard(t, 3, "300")
	s.write("before")
	absent, sender := s[2], s[0] // the first member is the first to be asked
	absent.stop()
	leader := s.without(absent).write("forgotten")
	if reply := leader.ask("FORGET k"); strings.HasPrefix(reply, "(error)") {
		t.Fatal(reply)
	}
	for _, n := range s.without(absent) {
		eventually(t, "the key is erased", func() bool { return strings.Contains(n.ask("INFO"), "history_forget_pending:0") })
	}
	s.without(absent).write("during")
	releaseReads, releaseSyncs := sender.hang(&sender.data.reads), sender.hang(&sender.raft.syncs)
	absent.start()
	go sender.ask("SET other v") // if it leads, a write must meet the hang
	s.without(sender).write("later")
	if !strings.Contains(absent.logged.String(), "cannot catch up from a node") {
		t.Error("the node never asked the sender whose disk hangs")
	}
	releaseReads()
	releaseSyncs()
	s.write("after")
}
