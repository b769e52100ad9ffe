//go:build unix

package cluster

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// A node keeps its folder and ports from one process to the next.
type node struct {
	dir                      string
	port, peerPort, httpPort string
	flags                    []string

	runs []*rig.Server
	down atomic.Bool // it is dead or paused
}

var portsGiven sync.Map

// stablePort returns a free port below those that systems hand out, so that no
// connection takes it while its node is down.
func stablePort() string {
	for {
		port := strconv.Itoa(12000 + rand.IntN(20000))
		if _, given := portsGiven.LoadOrStore(port, true); given {
			continue
		}
		if l, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil && l.Close() == nil {
			return port
		}
	}
}

// newNode returns a node that has yet to start.
func newNode(t *testing.T) *node {
	must(t, rig.TrackSources())
	n := &node{dir: t.TempDir(), port: stablePort(), peerPort: stablePort(), httpPort: stablePort()}
	n.down.Store(true)
	t.Cleanup(func() {
		for i, run := range n.runs {
			run.Kill()
			log := run.Output()
			if bytes.Contains([]byte(log), []byte("\ngoroutine ")) {
				t.Errorf("%v crashed", n)
			}
			if t.Failed() {
				t.Logf("run %d of %v:\n%s", i+1, n, log)
			}
		}
	})
	return n
}

func (n *node) String() string   { return n.addr() }
func (n *node) addr() string     { return "127.0.0.1:" + n.port }
func (n *node) peerAddr() string { return "127.0.0.1:" + n.peerPort }
func (n *node) run() *rig.Server { return n.runs[len(n.runs)-1] }

// command returns what runs a single server on the node's folder, or with flags, more.
func (n *node) command(program string, flags ...string) rig.Command {
	args := []string{program, "serve", "--bind", "127.0.0.1", "--port", n.port, "--http-port", n.httpPort, "--dir", n.dir}
	return rig.Command{Args: slices.Concat(args, flags), Dir: n.dir}
}

func (n *node) serve(t *testing.T, c rig.Command) {
	t.Helper()
	run, err := rig.ServeOn(c, n.port)
	// A process that a parallel test starts during stablePort inherits its listener for a moment.
	for try := 0; errors.Is(err, rig.ErrPortTaken) && try < 50; try++ {
		run, err = rig.ServeOn(c, n.port)
	}
	must(t, err)
	n.runs = append(n.runs, run)
	n.down.Store(false)
}

func (n *node) kill() {
	n.down.Store(true)
	n.run().Kill()
}

func (n *node) stop(t *testing.T) {
	t.Helper()
	n.down.Store(true)
	must(t, n.run().Signal(syscall.SIGTERM))
	if status, err := n.run().Wait(); status != 0 || err != nil {
		t.Fatalf("%v stopped with status %d, %v", n, status, err)
	}
}

func (n *node) pause(t *testing.T) {
	n.down.Store(true)
	must(t, n.run().Signal(syscall.SIGSTOP))
}

func (n *node) resume(t *testing.T) {
	must(t, n.run().Signal(syscall.SIGCONT))
	n.down.Store(false)
}

// dial returns a connection that lasts as long as the test.
func (n *node) dial(t *testing.T) *wiretest.Conn {
	t.Helper()
	conn, err := wiretest.Dial("tcp", n.addr())
	must(t, err)
	conn.Timeout = rig.Patience
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// send runs commands on a new connection, and returns the last one's reply. An error
// reply is an error too.
func send(addr string, commands ...[]string) (reply wiretest.Reply, err error) {
	conn, err := wiretest.Dial("tcp", addr)
	if err != nil {
		return reply, err
	}
	defer func() { _ = conn.Close() }()
	conn.Timeout = 30 * time.Second
	for _, args := range commands {
		if reply, err = conn.Do(args...); err == nil && reply.IsError() {
			err = errors.New(reply.Text)
		}
		if err != nil {
			return reply, fmt.Errorf("%.40q at %s: %w", args, addr, err)
		}
	}
	return reply, nil
}

func (n *node) do(args ...string) (wiretest.Reply, error) { return send(n.addr(), args) }

// stale is do for a client that accepts a follower's answer.
func (n *node) stale(args ...string) (wiretest.Reply, error) {
	return send(n.addr(), []string{"READONLY"}, args)
}

func (n *node) report() (*topology.Report, error) {
	if n.down.Load() {
		return nil, fmt.Errorf("%v is down", n)
	}
	reply, err := n.do("CLUSTER", "REPORT")
	if err != nil {
		return nil, err
	}
	r := new(topology.Report)
	return r, json.Unmarshal([]byte(reply.Text), r)
}

// lacks returns an error if any file in a folder, compressed or not, holds a text.
func lacks(dir, text string) error {
	return filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		if err == nil && filepath.Ext(path) == ".zst" {
			data, err = zstd.DecodeTo(nil, data)
		}
		if bytes.Contains(data, []byte(text)) {
			return fmt.Errorf("%s holds %q", path, text)
		}
		return err
	})
}
