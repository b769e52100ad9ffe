//go:build unix

package cluster

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/faultydisk"
	"github.com/yoredb/yore/tests/internal/rig"
)

// shows returns an error unless an answer has a status and some texts.
func shows(what string, status int, text string, wantStatus int, want ...string) error {
	for _, part := range want {
		if status != wantStatus || !strings.Contains(text, part) {
			return fmt.Errorf("%s: want %d and %q, got %d:\n%s", what, wantStatus, part, status, text)
		}
	}
	return nil
}

func (c *cluster) awaitExit(args []string, wantStatus int, want ...string) {
	c.t.Helper()
	eventually(c.t, func() error {
		p, err := rig.Start(rig.Command{Args: append([]string{c.program}, args...), Dir: c.t.TempDir()})
		must(c.t, err)
		status, err := p.Wait()
		if err = errors.Join(err, shows(fmt.Sprint(args), status, p.Output(), wantStatus, want...)); err != nil {
			time.Sleep(200 * time.Millisecond)
		}
		return err
	})
}

func (c *cluster) awaitStatus(at *node, wantStatus int, want ...string) {
	c.t.Helper()
	c.awaitExit([]string{"cluster", "status", at.addr()}, wantStatus, want...)
}

func (c *cluster) awaitPing(n *node, wantStatus int, want ...string) {
	c.t.Helper()
	c.awaitExit([]string{"ping", "--host", "127.0.0.1", "--port", n.port}, wantStatus, want...)
}

func (c *cluster) awaitPage(n *node, path string, wantStatus int, want ...string) {
	c.t.Helper()
	eventually(c.t, func() error {
		response, err := (&http.Client{Timeout: 5 * time.Second}).Get("http://127.0.0.1:" + n.httpPort + path)
		if err != nil {
			return err
		}
		body, err := io.ReadAll(response.Body)
		return errors.Join(err, response.Body.Close(), shows(path, response.StatusCode, string(body), wantStatus, want...))
	})
}

func TestStatusShowsAHungDisk(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.program = faultyBinary(t)
	nodes := c.spawn(4)
	c.awaitPing(nodes[0], 0, "PONG") // or nothing that waits for it would form the cluster
	c.create(3, nodes[:3]...)
	c.create(1, nodes[3])
	single := nodes[3]
	c.nodes = nodes[:3]
	strict := []string{"cluster", "status", "--strict"}
	c.awaitExit(append(strict, nodes[0].addr()), 0, "follower", "ok")
	c.awaitExit(append(strict, single.addr()), 0, "as is any shard of fewer than 3 nodes")
	c.awaitPage(single, "/readyz", http.StatusOK, `"spare_nodes":0`)

	hung := c.follower()
	hung.breakDisk(t, faultydisk.Hung)
	single.breakDisk(t, faultydisk.HungSyncs)
	must(t, single.dial(t).Send("SET", "k", "v"))
	c.do("SET", "k", "v")
	for _, n := range c.nodes {
		c.awaitStatus(n, 0, hung.addr()+" has waited", "stuck", "Shard 1 is one failure from stopping: 2 of its 3")
	}
	leader := c.leader()
	c.awaitExit(append(strict, leader.addr()), 1, hung.addr()+" is not healthy")
	c.awaitPage(hung, "/readyz", http.StatusServiceUnavailable, "for its disk")
	c.awaitPage(hung, "/healthz", http.StatusOK, "ok")
	c.awaitPing(hung, 1, "for its disk")
	c.awaitPage(leader, "/readyz", http.StatusOK, `"spare_nodes":0`)
	c.awaitPing(leader, 0, "PONG", "no node to spare")
	c.awaitPage(leader, "/metrics", http.StatusOK, `yore_cluster_shard_spare_nodes{shard="1"} 0`, fmt.Sprintf(`node="%v",shard="1"} 1`, hung))
	c.awaitStatus(single, 1, "Shard 1 takes no writes")
	c.awaitPage(single, "/readyz", http.StatusServiceUnavailable, "error")

	hung.down.Store(false)
	if err := c.converged(); err == nil {
		t.Error("a shard with a hung disk passes for converged")
	}
	hung.mendDisk(t)
	single.mendDisk(t)
	eventually(t, c.converged)
	c.awaitPage(hung, "/readyz", http.StatusOK, `"health":"ok"`, `"spare_nodes":1`)
	c.awaitExit(append(strict, single.addr()), 0, "leader")
}
