//go:build unix

package cluster

import (
	"testing"

	"github.com/yoredb/yore/internal/testutil/certtest"
	"github.com/yoredb/yore/tests/internal/rig"
)

func TestNodesKnowEachOther(t *testing.T) {
	t.Parallel()
	signedBy := func(authority, trusted *certtest.Pair) []string {
		pair := certtest.New(t, "node", authority)
		return []string{"--tls-cluster", "yes", "--tls-cert-file", pair.CertFile, "--tls-key-file", pair.KeyFile, "--tls-ca-cert-file", trusted.CertFile}
	}
	ours, theirs := certtest.New(t, "ours", nil), certtest.New(t, "theirs", nil)
	for name, flags := range map[string]struct {
		member, stranger []string
		why              string
	}{
		"secret": {[]string{"--cluster-secret", "the one that we share"}, []string{"--cluster-secret", "one that somebody guessed"}, "cluster secret"},
		"TLS":    {signedBy(ours, ours), signedBy(theirs, ours), "certificate is not trusted"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t)
			// The proxies cannot read TLS, so these nodes do without.
			direct := func(flags ...string) *node {
				n := newNode(t)
				n.flags = append([]string{"--cluster-enabled", "yes", "--cluster-port", n.peerPort, "--cluster-node-timeout", "300"}, flags...)
				c.start(n)
				return n
			}
			c.nodes = []*node{direct(flags.member...), direct(flags.member...)}
			c.create(2, c.nodes...)
			c.do("SET", "k", "for members only")
			c.agree(c.nodes, "GET", "k")
			for stranger, why := range map[*node]string{direct(flags.stranger...): flags.why, direct(): "it does not use TLS"} {
				c.refuses(why, "add-node", c.nodes[0].addr(), stranger.addr())
				must(t, lacks(stranger.dir, "for members only"))
			}
		})
	}
}

func TestClusterPortStaysOnLoopback(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	p, err := rig.Start(n.command(*binary, "--bind", "0.0.0.0", "--requirepass", "not for nodes",
		"--cluster-enabled", "yes", "--cluster-port", n.peerPort, "--cluster-announce", "127.0.0.1"))
	must(t, err)
	fails(t, p, "--cluster-secret")
}
