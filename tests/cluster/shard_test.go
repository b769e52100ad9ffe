//go:build unix

package cluster

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

func TestCommands(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 1, 3)
	c.sub("transactions, scripts and functions", programs)
	c.sub("followers", followers)
	c.sub("blocking", blocking)
	c.sub("watching and tracking", watching)
	c.sub("publish", publish)
	c.sub("time travel", timeTravel)
	c.sub("expiry", expiry)
	c.sub("save and load", saveAndLoad)
	c.sub("a large value", largeValue)
	c.sub("HTTP", redirectHTTP)
}

// failOver moves the lead, and returns the node that was given it.
func (c *cluster) failOver() *node {
	c.t.Helper()
	next := c.follower()
	c.operate("failover", next.addr())
	return next
}

func moved(key string, to *node) string {
	return fmt.Sprintf("(error) MOVED %d %v", slot.Of([]byte(key)), to)
}

const library = "#!lua name=lib\nredis.register_function('bump', function(keys) return redis.call('INCR', keys[1]) end)"

func programs(c *cluster) {
	c.whileLeadersStay(1, func() error {
		if err := exchange(c.leader().dial(c.t),
			"FLUSHALL", "OK",
			"WATCH a", "OK", "MULTI", "OK", "INCR a", "QUEUED", "RPUSH b x", "QUEUED", "EXEC", "[(integer) 1, (integer) 1]",
			"EVAL|redis.call('SET', 'chance', redis.call('TIME')[2]) return redis.call('INCR', KEYS[1])|1|a", "(integer) 2",
			"FUNCTION|LOAD|REPLACE|"+library, `"lib"`,
			"SELECT 3", "OK", "MSET a 30 b 31", "OK",
		); err != nil {
			return err
		}
		return exchange(c.failOver().dial(c.t),
			"FCALL bump 1 a", "(integer) 3", "LRANGE b 0 -1", `["x"]`, "SELECT 3", "OK", "MGET a b", `["30", "31"]`)
	})
	c.history("chance", c.nodes)
}

func followers(c *cluster) {
	c.do("SET", "k", "v")
	c.agree(c.nodes, "GET", "k")
	c.whileLeadersStay(0, func() error {
		leader := c.leader()
		away := moved("k", leader)
		return exchange(without(c.nodes, leader)[0].dial(c.t),
			"GET k", away, "READONLY", "OK", "GET k", `"v"`, "SET k w", away,
			"EVAL|return redis.call('SET', KEYS[1], 'w')|1|k", away, "READWRITE", "OK", "GET k", away)
	})
}

func blocking(c *cluster) {
	c.whileLeadersStay(1, func() error {
		c.do("DEL", "jobs")
		waiter := c.block(c.leader(), "BLPOP", "jobs", "0")
		next := c.failOver()
		if err := exchange(waiter, "", moved("jobs", next)); err != nil {
			return err
		}
		waiter = c.block(next, "BLPOP", "jobs", "20")
		return errors.Join(exchange(next.dial(c.t), "RPUSH jobs one two", "(integer) 2"), exchange(waiter, "", `["jobs", "one"]`))
	})
	c.expect(`["two"]`, "LRANGE", "jobs", "0", "-1")
	c.agree(c.nodes, "LRANGE", "jobs", "0", "-1")
}

// What a client was promised by one leader holds when another makes the change.
func watching(c *cluster) {
	c.whileLeadersStay(2, func() error {
		first := c.leader()
		watcher, tracker := first.dial(c.t), first.dial(c.t)
		feed := c.block(first, "CHANGES", c.do("NOW").Text, "MATCH", "seen", "BLOCK", "0")
		if err := errors.Join(
			exchange(watcher, "WATCH seen", "OK"),
			exchange(tracker, "HELLO 3", "{", "CLIENT TRACKING ON", "OK", "EXISTS seen", "(integer)"),
		); err != nil {
			return err
		}
		c.failOver()
		c.do("SET", "seen", "changed")
		if err := errors.Join(exchange(feed, "", "(error) MOVED"), exchange(tracker, "", `(push) ["invalidate"`)); err != nil {
			return err
		}
		c.operate("failover", first.addr())
		return exchange(watcher, "MULTI", "OK", "SET seen blindly", "QUEUED", "EXEC", "(nil array)")
	})
}

// publish has every node send a message, which every node must deliver once.
func publish(c *cluster) {
	var listeners []*wiretest.Conn
	for _, n := range c.nodes {
		conn := n.dial(c.t)
		must(c.t, exchange(conn, "SUBSCRIBE news", `["subscribe"`))
		listeners = append(listeners, conn)
	}
	for _, from := range c.nodes {
		_, err := from.do("PUBLISH", "news", from.addr())
		must(c.t, err)
		for _, conn := range listeners {
			must(c.t, exchange(conn, "", fmt.Sprintf(`["message", "news", "%v"]`, from)))
		}
	}
}

func timeTravel(c *cluster) {
	c.do("MSET", "t:a", "early", "t:b", "early")
	then := c.do("NOW").Text
	c.do("MSET", "t:a", "late", "t:b", "late")
	c.failOver()
	c.expect(`"early"`, "GETAT", "t:a", then)
	c.agree(c.nodes, "GETAT", "t:a", then)
	c.agree(c.nodes, "ASOF", then, "MGET", "t:a", "t:b")
	c.do("REVERT", "t:a", then)
	c.expect(`["early", "late"]`, "MGET", "t:a", "t:b")
	c.do("REWIND", then, "MATCH", "t:*")
	c.expect(`["early", "early"]`, "MGET", "t:a", "t:b")
	c.history("t:a", c.nodes)
	c.history("t:b", c.nodes)
}

// A follower hides a key whose time has come, but only the leader's commit removes it.
func expiry(c *cluster) {
	expirations := func(reply wiretest.Reply) string {
		var times []string
		for _, entry := range reply.Elems[1].Elems {
			if entry.Field("command").Text == "expired" {
				times = append(times, entry.Field("time").Text)
			}
		}
		return strings.Join(times, " ")
	}
	changes := []string{"CHANGES", c.do("NOW").Text, "MATCH", "lease"}
	c.do("SET", "lease", "held", "PX", "200")
	c.failOver()
	var want string
	eventually(c.t, func() error {
		if want = expirations(c.do(changes...)); want == "" {
			return errors.New("the key has not expired")
		}
		return nil
	})
	c.agree(c.nodes, "DBSIZE")
	for _, n := range c.nodes {
		eventually(c.t, func() error {
			reply, err := n.stale(changes...)
			if err == nil && !strings.HasPrefix(expirations(reply), want) {
				err = fmt.Errorf("%v has the key expire at %q, and the leader at %q", n, expirations(reply), want)
			}
			return err
		})
	}
	c.expect("(nil)", "GET", "lease")
}

func saveAndLoad(c *cluster) {
	c.whileLeadersStay(1, func() error {
		if err := exchange(c.leader().dial(c.t), "SET state saved", "OK", "SAVE", "OK", "MSET state later extra 1", "OK"); err != nil {
			return err
		}
		return exchange(c.failOver().dial(c.t), "LOAD", "OK", "MGET state extra", `["saved", (nil)]`)
	})
	c.history("state", c.nodes)
}

func randomBytes(size int) string {
	data := make([]byte, size)
	_, _ = io.ReadFull(rand.NewChaCha8([32]byte{byte(*seed)}), data) // it never fails
	return string(data)
}

func largeValue(c *cluster) {
	value := randomBytes(10 << 20)
	c.do("SET", "large", value)
	c.agree(c.nodes, "DIGEST", "large")
	c.failOver()
	if got := c.do("GET", "large").Text; got != value {
		c.t.Fatalf("the new leader has %d other bytes", len(got))
	}
}

func redirectHTTP(c *cluster) {
	c.whileLeadersStay(0, func() error {
		leader := c.leader()
		url := "http://127.0.0.1:" + without(c.nodes, leader)[0].httpPort + "/v1/kv/web"
		request, err := http.NewRequestWithContext(c.t.Context(), http.MethodPut, url, strings.NewReader(`{"value": "put"}`))
		must(c.t, err)
		request.Header.Set("Content-Type", "application/json")
		response, err := (&http.Client{Timeout: rig.Patience}).Do(request)
		if err != nil {
			return err
		}
		body, err := io.ReadAll(response.Body)
		must(c.t, errors.Join(err, response.Body.Close()))
		if at := response.Request.URL; response.StatusCode/100 != 2 || at.Port() != leader.httpPort {
			return fmt.Errorf("%v answered %s: %s", at, response.Status, body)
		}
		return nil
	})
	c.expect(`"put"`, "GET", "web")
}

// counter is a key that moves when one shard becomes two.
var counter = spread("count", 2)[1]

// count has clients increment a key while something happens. It returns the first failure,
// or an error unless the key has counted each increment once.
func count(c *cluster, client redis.UniversalClient, during func(awaitWrites func())) error {
	ctx := c.t.Context()
	c.do("SET", counter, "0")
	var acknowledged atomic.Int64
	var failure atomic.Pointer[error]
	var over atomic.Bool
	var clients sync.WaitGroup
	stop := func() { over.Store(true); clients.Wait() }
	defer stop()
	for range 4 {
		clients.Go(func() {
			for ; !over.Load(); time.Sleep(time.Millisecond) {
				if err := client.Incr(ctx, counter).Err(); err != nil {
					failure.CompareAndSwap(nil, &err)
				} else {
					acknowledged.Add(1)
				}
			}
		})
	}
	awaitWrites := func() {
		goal := acknowledged.Load() + 30
		eventually(c.t, func() error {
			if acknowledged.Load() < goal {
				return errors.New("the client gets nowhere")
			}
			return nil
		})
	}
	awaitWrites()
	during(awaitWrites)
	awaitWrites()
	stop()
	var got int64
	_, err := fmt.Sscan(c.do("GET", counter).Text, &got)
	if must(c.t, err); got < acknowledged.Load() {
		c.t.Fatalf("%d increments were acknowledged, and %d are left", acknowledged.Load(), got)
	}
	if err := failure.Load(); err != nil {
		return fmt.Errorf("a request failed: %w", *err)
	}
	if got != acknowledged.Load() {
		return fmt.Errorf("%d increments were counted as %d", acknowledged.Load(), got)
	}
	return nil
}

func TestGoRedis(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 1, 3)
	try := func(client redis.UniversalClient) func(*cluster) {
		return func(c *cluster) {
			defer func() { _ = client.Close() }()
			failovers := 3
			if *long {
				failovers = 30
			}
			c.whileLeadersStay(failovers, func() error {
				return count(c, client, func(awaitWrites func()) {
					for range failovers {
						c.failOver()
						awaitWrites()
					}
				})
			})
			// A client that sends a command again after a crash may double it, as with Redis.
			// What count insists on is that it finds the new leader, and that nothing is lost.
			leader := c.leader()
			c.t.Log("with the leader killed:", count(c, client, func(func()) { leader.kill() }))
			c.start(leader)
		}
	}
	c.sub("ClusterClient", try(redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs(c.nodes)})))
	c.sub("FailoverClient", try(redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "yore", SentinelAddrs: addrs(c.nodes)})))
	c.sub("a Sentinel's client that comes just too late", func(c *cluster) {
		c.whileLeadersStay(1, func() error {
			leader := c.leader()
			conn := leader.dial(c.t)
			must(c.t, exchange(conn, "SENTINEL GET-MASTER-ADDR-BY-NAME yore", ""))
			c.failOver()
			if reply, err := conn.Do("INCR", counter); err == nil {
				return fmt.Errorf("got %v, want to be disconnected", reply)
			}
			return nil
		})
	})
}
