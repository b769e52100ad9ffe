//go:build external

package replica

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/certtest"
	"github.com/yoredb/yore/tests/internal/rig"
)

func TestSentinelPromotesRedisAndNotYore(t *testing.T) {
	t.Parallel()
	primary := redis.start(t)
	follower := yore.start(t, yore.following(primary.Port)...)
	// With Redis's default priority of 100, Yore would be preferred to this one.
	spare := redis.start(t, append(redis.following(primary.Port), "--replica-priority", "200")...)
	follower.catchUp(primary)
	spare.catchUp(primary)

	sentinel := redis.prepare(t)
	config := filepath.Join(sentinel.command.Dir, "sentinel.conf")
	check(t, os.WriteFile(config, fmt.Appendf(nil,
		"bind 127.0.0.1\nsentinel monitor main 127.0.0.1 %s 1\nsentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 10000\n",
		primary.Port), 0o600))
	sentinel.command.Args = []string{"redis-server", config, "--sentinel"}
	sentinel.run(rig.Serve)
	eventually(t, "Sentinel has heard from both replicas", func() bool {
		healthy := 0
		for _, r := range sentinel.do("SENTINEL", "REPLICAS", "main").Elems {
			if r.Field("flags").Text == "slave" && r.Field("master-link-status").Text == "ok" {
				healthy++
			}
		}
		return healthy == 2
	})

	primary.Kill()
	eventually(t, "Sentinel has ended the failover", func() bool { return strings.Contains(sentinel.Output(), "+switch-master") })
	sentinel.expect("SENTINEL GET-MASTER-ADDR-BY-NAME main", fmt.Sprintf(`["127.0.0.1", %q]`, spare.Port))
	// Sentinel closes the connections of a server whose role it changes.
	spare.conn, follower.conn = spare.dial(), follower.dial()
	follower.catchUp(spare)
}

func TestFollowsOneShardOfRedisCluster(t *testing.T) {
	t.Parallel()
	var shards []*server
	for _, slots := range []string{"0 8191", "8192 16383"} {
		s := redis.prepare(t)
		s.run(rig.ServeNode)
		s.expect("CLUSTER ADDSLOTSRANGE "+slots, "OK")
		shards = append(shards, s)
	}
	low, high := shards[0], shards[1]
	low.do("CLUSTER", "MEET", "127.0.0.1", high.Port, high.do("CONFIG", "GET", "cluster-port").Texts()[1])
	eventually(t, "the cluster is whole", func() bool {
		return strings.Count(low.do("CLUSTER", "INFO").Text+high.do("CLUSTER", "INFO").Text, "cluster_state:ok") == 2
	})
	// The tag {b} belongs to the low shard, and {a} to the high one.
	low.do("RPUSH", "{b}copied", "1")
	high.do("RPUSH", "{a}moved", "1", "2")
	follower := yore.start(t, yore.following(low.Port)...)
	follower.awaitLink()
	low.do("RPUSH", "{b}copied", "2")
	eventually(t, "Yore has the shard's write", func() bool { return follower.do("LLEN", "{b}copied").Int == 2 })
	beforeMove := follower.do("NOW").Text

	move := func(key string, from, to *server) {
		slot := from.do("CLUSTER", "KEYSLOT", key).Text
		to.do("CLUSTER", "SETSLOT", slot, "IMPORTING", from.do("CLUSTER", "MYID").Text)
		from.do("CLUSTER", "SETSLOT", slot, "MIGRATING", to.do("CLUSTER", "MYID").Text)
		from.do("MIGRATE", "127.0.0.1", to.Port, key, "0", "60000")
	}
	move("{a}moved", high, low)
	move("{b}copied", low, high)
	eventually(t, "Yore has the shard's keys", func() bool { return follower.do("KEYS", "*").String() == `["{a}moved"]` })
	follower.expect("LRANGE {a}moved 0 -1", `["1", "2"]`)
	follower.expect("ASOF "+beforeMove+" LRANGE {b}copied 0 -1", `["1", "2"]`)
}

func TestFollowsOverTLSAsAUser(t *testing.T) {
	t.Parallel()
	for _, programs := range [][2]program{{redis, yore}, {yore, redis}} {
		t.Run(fmt.Sprint(programs[1], " follows ", programs[0]), func(t *testing.T) {
			t.Parallel()
			authority := certtest.New(t, "authority", nil)
			own := certtest.New(t, "server", authority)
			files := []string{"--tls-cert-file", own.CertFile, "--tls-key-file", own.KeyFile, "--tls-ca-cert-file", authority.CertFile}
			port, err := rig.FreePort()
			check(t, err)
			primary := programs[0].start(t, append(files, "--tls-port", port)...)
			primary.expect("ACL SETUSER follower on >secret-word +ping +replconf", "OK")
			primary.do("SET", "copied", "1")
			replica := programs[1].start(t, slices.Concat(files, programs[1].following(port),
				[]string{"--tls-replication", "yes", "--masteruser", "follower", "--masterauth", "secret-word"})...)

			eventually(t, "the primary has refused PSYNC", func() bool { return strings.Contains(primary.do("ACL", "LOG").String(), "psync") })
			replica.expect("DBSIZE", "(integer) 0")
			primary.expect("ACL SETUSER follower +psync", "OK")
			replica.catchUp(primary)
			replica.catchUp(primary) // the first fence may have come in the copy
			replica.mustHold(primary.read(present), present)
			if strings.Contains(replica.Output()+replica.do("INFO").Text, "secret-word") {
				t.Error("the replica shows its password")
			}
		})
	}
}
