//go:build unix && external

package cluster

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

func TestRedisCLI(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 2, 2)
	cli := func(want string, args ...string) error {
		out, err := exec.CommandContext(t.Context(), "redis-cli", args...).CombinedOutput()
		if err != nil || !strings.Contains(string(out), want) {
			return errors.Join(err, fmt.Errorf("redis-cli %q: want %q, got:\n%s", args, want, out))
		}
		return nil
	}
	for _, key := range spread("k", 2) {
		for _, n := range c.nodes {
			c.whileLeadersStay(0, func() error { return cli("OK\n", "-c", "-p", n.port, "SET", key, n.addr()) })
			c.whileLeadersStay(0, func() error { return cli(n.addr(), "-c", "-p", c.nodes[0].port, "GET", key) })
		}
	}
	eventually(t, func() error { return cli("All 16384 slots covered", "--cluster", "check", c.nodes[0].addr()) })
}
