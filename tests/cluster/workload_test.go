//go:build unix

package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// A workload is clients that record all they do, and never send a command twice.
type workload struct {
	*cluster
	keys  []string
	first map[string]register
	began time.Time

	ctx     context.Context
	cancel  context.CancelFunc
	clients sync.WaitGroup
	serial  atomic.Int64

	mu     sync.Mutex
	seeds  []string // the addresses that a client tries when it does not know a key's owner
	ops    []*op
	writes map[string]int // that were acknowledged, by key
}

// spread returns keys that lie evenly over the slots.
func spread(prefix string, count int) (keys []string) {
	for i := 0; len(keys) < count; i++ {
		if key := fmt.Sprint(prefix, i); slot.Of([]byte(key))*count/16384 == len(keys) {
			keys = append(keys, key)
		}
	}
	return keys
}

var workloads atomic.Int64

// load starts a workload on new keys.
func (c *cluster) load() *workload {
	c.t.Helper()
	w := &workload{
		cluster: c, keys: spread(fmt.Sprintf("load%d:", workloads.Add(1)), 6),
		first: map[string]register{}, writes: map[string]int{}, began: time.Now(),
	}
	for _, key := range w.keys {
		c.do("SET", key, "0")
		w.first[key] = register{0, c.do("VERSION", key).Int}
	}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	c.t.Cleanup(w.stop)
	w.include(c.nodes...)
	for range 4 {
		w.addClient("", "get", "getv", "getv", "set", "cas", "cas", "incr", "incr")
	}
	return w
}

// include gives nodes clients that stay with them, whatever they are told. One only reads,
// so that it is not waiting for a write when its node is cut off.
func (w *workload) include(nodes ...*node) {
	for _, n := range nodes {
		w.mu.Lock()
		w.seeds = append(w.seeds, n.addr())
		w.mu.Unlock()
		w.addClient(n.addr(), "get", "getv")
		w.addClient(n.addr(), "getv", "set", "cas", "incr")
	}
}

func (w *workload) stop() {
	w.cancel()
	w.clients.Wait()
}

type client struct {
	*workload
	random   *rand.Rand
	verbs    []string
	pinned   string
	owners   map[string]string // by key
	versions map[string]int64
	conns    map[string]*wiretest.Conn
}

func (w *workload) addClient(pinned string, verbs ...string) {
	c := &client{
		workload: w, random: rand.New(rand.NewPCG(*seed, uint64(w.serial.Add(1)))), verbs: verbs, pinned: pinned,
		owners: map[string]string{}, versions: map[string]int64{}, conns: map[string]*wiretest.Conn{},
	}
	w.clients.Go(func() {
		for w.ctx.Err() == nil {
			if time.Sleep(time.Duration(c.random.IntN(8000)) * time.Microsecond); !c.batch() {
				time.Sleep(40 * time.Millisecond)
			}
		}
	})
}

// batch sends one command or a pipeline, and reports whether any was served.
func (c *client) batch() (served bool) {
	key := c.keys[c.random.IntN(len(c.keys))]
	c.mu.Lock()
	addr := cmp.Or(c.pinned, c.owners[key], c.seeds[c.random.IntN(len(c.seeds))])
	c.mu.Unlock()
	delete(c.owners, key)
	conn := c.connect(addr)
	if conn == nil {
		return false
	}

	name := fmt.Sprint("batch", c.serial.Add(1))
	request := wiretest.AppendCommand(nil, "CLIENT", "SETNAME", name)
	ops := make([]*op, max(1, c.random.IntN(8)-2))
	for i := range ops {
		ops[i] = &op{
			verb: c.verbs[c.random.IntN(len(c.verbs))], key: key, register: register{c.serial.Add(1) * 1e6, c.versions[key]},
			client: name, node: addr, call: int64(time.Since(c.began)),
		}
		request, key = wiretest.AppendCommand(request, ops[i].args()...), c.keys[c.random.IntN(len(c.keys))]
	}
	err := conn.SendRaw(string(request))
	if err == nil {
		_, err = conn.Receive()
	}
	for _, o := range ops {
		if err == nil {
			var reply wiretest.Reply
			if reply, err = conn.Receive(); err == nil {
				o.reply = reply
			}
		}
		o.done = int64(time.Since(c.began))
		served = c.learn(o) || served
	}
	if err != nil {
		_ = conn.Close()
		delete(c.conns, addr)
	}
	return served
}

func (c *client) connect(addr string) *wiretest.Conn {
	if c.conns[addr] == nil {
		conn, err := wiretest.Dial("tcp", addr)
		if err != nil {
			return nil
		}
		if conn.Timeout = time.Second; c.pinned != "" {
			conn.Timeout = rig.Patience
		}
		context.AfterFunc(c.ctx, func() { _ = conn.Close() })
		c.conns[addr] = conn
	}
	return c.conns[addr]
}

// learn records an op, and reports whether it was served.
func (c *client) learn(o *op) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ops = append(c.ops, o)
	switch {
	case strings.HasPrefix(o.reply.Text, "MOVED "):
		c.owners[o.key] = strings.Fields(o.reply.Text)[2]
		return false
	case o.unknown() || isRejected(o.reply):
		return false
	case len(o.reply.Elems) == 2:
		c.versions[o.key] = o.reply.Elems[1].Int
	case o.reply.IsError():
		var version int64
		_, _ = fmt.Sscanf(o.reply.Text, "CONFLICT current version is %d", &version) // the checker judges any other
		c.versions[o.key] = version
	case o.writes():
		c.writes[o.key]++
	}
	c.owners[o.key] = o.node
	return true
}

// awaitWrites waits until every key has taken some more writes.
func (w *workload) awaitWrites() {
	w.t.Helper()
	must(w.t, w.writesWithin(rig.Patience))
}

func (w *workload) writesWithin(limit time.Duration) error {
	w.mu.Lock()
	clear(w.writes)
	w.mu.Unlock()
	return within(limit, func() error {
		w.mu.Lock()
		defer w.mu.Unlock()
		for _, key := range w.keys {
			if w.writes[key] < 5 {
				return fmt.Errorf("%s takes no writes; the last op was %v", key, w.ops[max(0, len(w.ops)-1):])
			}
		}
		return nil
	})
}

// checkLinearizable ends the workload, and returns an error unless it was linearizable.
func (w *workload) checkLinearizable() (errs error) {
	w.t.Helper()
	w.stop()
	var served, refused, unknown int
	for _, key := range w.keys {
		last := &op{verb: "getv", key: key, call: int64(time.Since(w.began))}
		last.reply = w.do(last.args()...)
		last.done = int64(time.Since(w.began))
		wrote := map[string]bool{}
		for _, entry := range w.history(key, nil) {
			who := entry.Field("client").Text
			wrote[who[max(0, strings.Index(who, "batch")):]] = true
		}
		ops := []*op{last}
		for _, o := range w.ops {
			switch {
			case o.key != key:
				continue
			case isRejected(o.reply):
				refused++
			case !o.unknown():
				served++
			default:
				// Each such op doubles the search. To rule out that it took effect only makes
				// the check stricter, so HISTORY need not be trusted.
				if unknown++; !wrote[o.client] {
					continue
				}
				if text := o.reply.Text; text != "" && !strings.Contains(text, "outcome of this write is unknown") {
					errs = errors.Join(errs, fmt.Errorf("a write that may have happened does not say so: %v", o))
				}
			}
			ops = append(ops, o)
		}
		if result := linearize(w.first[key], ops); result != porcupine.Ok {
			errs = errors.Join(errs, fmt.Errorf("with -seed %d, the history of %s is %s:\n%s", *seed, key, result, excerpt(w.first[key], ops)))
		}
	}
	w.t.Logf("%d commands were served and %d refused; %d have no known outcome", served, refused, unknown)
	return errs
}

// excerpt returns the ops around the first reply that cannot be explained.
func excerpt(first register, ops []*op) (text string) {
	slices.SortFunc(ops, func(a, b *op) int { return cmp.Compare(a.done, b.done) })
	end, _ := slices.BinarySearchFunc(ops, 0, func(upTo *op, _ int) int {
		var sofar []*op
		for _, o := range ops {
			if o.done <= upTo.done {
				sofar = append(sofar, o)
			} else if o.call <= upTo.done {
				pending := *o
				pending.reply = wiretest.Reply{}
				sofar = append(sofar, &pending)
			}
		}
		if linearize(first, sofar) == porcupine.Ok {
			return -1
		}
		return 1
	})
	for i := max(0, end-25); i < min(len(ops), end+5); i++ {
		if text += ops[i].String(); i == end {
			text += "  ← here"
		}
		text += "\n"
	}
	return text
}

// verify ends the workload. It must have been linearizable, and left the same versions,
// times and values on every replica.
func (w *workload) verify() {
	w.t.Helper()
	w.awaitWrites()
	w.verifyData()
}

// verifyRecovered is verify for one shard whose faults have ended. Its nodes must also converge.
func (w *workload) verifyRecovered() {
	w.t.Helper()
	w.awaitWrites()
	w.stop()
	eventually(w.t, w.converged)
	w.verifyData()
}

func (w *workload) verifyData() {
	w.t.Helper()
	must(w.t, w.checkLinearizable())
	m := w.newestMap()
	for _, key := range w.keys {
		replicas := w.replicas(m, key)
		if len(replicas) == 0 {
			w.t.Fatalf("no node has %s in %+v", key, m)
		}
		w.agree(replicas, "GETV", key)
		w.history(key, replicas)
	}
}
