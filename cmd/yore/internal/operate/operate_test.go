package operate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
)

// A play is a cluster whose part the test writes. Its nodes are h:1, h:2 and so on.
type play struct {
	Operator
	mu      sync.Mutex
	m       *topology.Map
	stale   map[string]*topology.Map // what a node believes in place of m
	roles   map[string]topology.Role // leader, if not here; a node that is down is silent
	trouble string
	manage  func(addr string, order topology.Order) (*topology.Job, error)
	orders  []string
	out     strings.Builder
}

func node(n int) topology.Node {
	return topology.Node{ID: strings.Repeat(fmt.Sprint(n), 40), Host: "h", Port: n}
}

// perform runs a test on a fake clock, with one shard of h:1, which leads, and h:2.
func perform(t *testing.T, name string, test func(*testing.T, *play)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			p := &play{stale: map[string]*topology.Map{}, roles: map[string]topology.Role{"h:2": topology.Following, "h:4": topology.Following}}
			p.m = &topology.Map{Cluster: "c", Version: 5, Coordinator: 1, Shards: []topology.Shard{
				{ID: 1, Ranges: slot.Every(), Nodes: []topology.Node{node(1), node(2)}},
			}}
			p.Operator = Operator{Call: p.call, Out: &p.out}
			test(t, p)
		})
	})
}

func (p *play) call(_ context.Context, addr string, args ...any) (string, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var n int
	if _, err := fmt.Sscanf(strings.Replace(addr, "alias", "h", 1), "h:%d", &n); err != nil || p.roles[addr] == topology.Down {
		return "", &noAnswerError{addr: addr, err: io.EOF}
	}
	if args[0] == "manage" {
		var order topology.Order
		if err := json.Unmarshal(args[1].([]byte), &order); err != nil {
			return "", err
		}
		p.orders = append(p.orders, fmt.Sprintf("%s %s %.3s %d %v", addr, order.Verb, order.Target, order.Replicas, order.DryRun))
		job, err := p.manage(addr, order)
		if job == nil {
			return "OK", err
		}
		text, err := json.Marshal(job)
		return string(text), err
	}
	r := topology.Report{Self: node(n), Map: p.m, States: map[string]topology.State{}, JobError: p.trouble}
	if m, ok := p.stale[addr]; ok {
		r.Map = m
	}
	if s := shardOf(&r, r.Self.ID); s == nil {
		r.Map = nil
	} else {
		r.Shard = s.ID
		for _, n := range nodesOf(r.Map) {
			r.States[n.ID] = topology.State{Role: topology.Leading}
			if role, ok := p.roles[n.Addr()]; ok {
				r.States[n.ID] = topology.State{Role: role}
			}
		}
	}
	text, err := json.Marshal(r)
	return string(text), err
}

// after makes the next version of the map when some time has passed.
func (p *play) after(d time.Duration, edit func(*topology.Map)) {
	time.AfterFunc(d, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.m = p.m.Clone()
		p.m.Version++
		edit(p.m)
	})
}

// grows has the cluster take 4 seconds to add a shard, and a second to show that it has begun.
func (p *play) grows(finish bool) {
	half := slot.Span(64, 128)
	job := &topology.Job{Title: "scale", NewShards: []int{2}, Moves: []topology.Move{
		{From: 1, To: 2, Ranges: slot.Span(64, 96), Keys: 10}, {From: 1, To: 2, Ranges: slot.Span(96, 128), Keys: 20},
	}}
	p.manage = func(_ string, order topology.Order) (*topology.Job, error) {
		if order.DryRun {
			return job, nil
		}
		p.after(time.Second, func(m *topology.Map) {
			m.Job, m.Shards = job, append(m.Shards, topology.Shard{ID: 2, Nodes: order.Nodes})
		})
		p.after(2*time.Second, func(m *topology.Map) { m.Job.NewShards, p.trouble = nil, "disk \x1b full" })
		p.after(3*time.Second, func(m *topology.Map) { m.Job.Done, p.trouble = 1, "" })
		p.after(4*time.Second, func(m *topology.Map) {
			if m.Job = nil; finish {
				m.Shards[0].Ranges, m.Shards[1].Ranges = slot.Every().Minus(half), half
			}
		})
		return job, nil
	}
}

func (p *play) expect(t *testing.T, err error, wantErr, wantOrders string, wantOut ...string) {
	t.Helper()
	if got := fmt.Sprint(err); !strings.Contains(got, wantErr) || wantErr == "" && err != nil {
		t.Errorf("the error is %q, want %q", got, wantErr)
	}
	if got := strings.Join(p.orders, "; "); got != wantOrders {
		t.Errorf("the orders were %q, want %q", got, wantOrders)
	}
	for _, want := range wantOut {
		if !strings.Contains(p.out.String(), want) {
			t.Errorf("the output lacks %q:\n%s", want, &p.out)
		}
	}
}

var addTwo = Scaling{Add: []string{"h:3", "h:4"}}

func TestScale(t *testing.T) {
	const ordered, tried = "h:1 scale  1 false", "h:1 scale  1 true"
	perform(t, "to its end", func(t *testing.T, p *play) {
		p.grows(true)
		p.expect(t, p.Scale(t.Context(), "h:1", addTwo), "", ordered, `Plan:
  form shard 2: h:3, h:4
  move 8192 slots, with about 30 keys, from shard 1 to shard 2: 8192-16383
forming shard 2
Held up: disk \x1b full
move 1 of 2, from shard 1 to 2
move 2 of 2, from shard 1 to 2
Done.
SHARD  SLOTS  NODE  ID        ROLE      TERM  APPLIED  KEYS
1      8192   h:1   11111111  leader    0     0        0
`)
	})
	perform(t, "past the death of its node and an election", func(t *testing.T, p *play) {
		p.grows(true)
		p.after(1500*time.Millisecond, func(*topology.Map) { p.roles["h:1"] = topology.Down })
		p.after(20*time.Second, func(*topology.Map) { p.roles["h:2"] = topology.Leading })
		p.expect(t, p.Scale(t.Context(), "h:1", addTwo), "", ordered, "waiting for a leader of shard 1\nDone.", "h:2   22222222  leader")
	})
	perform(t, "with a node that is cut off", func(t *testing.T, p *play) {
		p.grows(true)
		p.stale["h:2"] = p.m
		p.expect(t, p.Scale(t.Context(), "h:1", addTwo), "", ordered, "move 2 of 2", "Done.")
	})
	perform(t, "cancelled", func(t *testing.T, p *play) {
		p.grows(false)
		p.expect(t, p.Scale(t.Context(), "h:1", addTwo), "before it was finished", ordered)
	})
	perform(t, "when all nodes die", func(t *testing.T, p *play) {
		p.grows(true)
		p.after(500*time.Millisecond, func(*topology.Map) { p.roles["h:1"], p.roles["h:2"] = topology.Down, topology.Down })
		p.expect(t, p.Scale(t.Context(), "h:1", addTwo), "no node of the cluster has answered", ordered)
	})
	perform(t, "as a dry run", func(t *testing.T, p *play) {
		p.grows(true)
		p.expect(t, p.Scale(t.Context(), "h:1", Scaling{Add: addTwo.Add, DryRun: true}), "", tried, "move 8192 slots", "nothing has changed")
	})
	perform(t, "declined", func(t *testing.T, p *play) {
		p.grows(true)
		p.Answers = strings.NewReader("\n")
		p.expect(t, p.Scale(t.Context(), "h:1", addTwo), "not sent", tried, "Go ahead?")
	})
	perform(t, "on a terminal", func(t *testing.T, p *play) {
		p.grows(true)
		p.Answers, p.Width = strings.NewReader("Y\n"), func() int { return 40 }
		p.expect(t, p.Scale(t.Context(), "h:1", addTwo), "", tried+"; "+ordered, "\r[##########          ]  50% move 2 of 2\x1b[K", "\r\x1b[KDone.")
	})
	perform(t, "with too few nodes", func(t *testing.T, p *play) {
		p.expect(t, p.Scale(t.Context(), "h:1", Scaling{Add: []string{"h:3"}}), "each shard takes 2 addresses", "")
	})
}

func TestCreate(t *testing.T) {
	perform(t, "waits for a node to start", func(t *testing.T, p *play) {
		formed := p.m
		p.m, p.roles["h:2"] = new(topology.Map), topology.Down
		p.manage = func(string, topology.Order) (*topology.Job, error) {
			p.after(time.Second, func(m *topology.Map) { *m = *formed })
			return &topology.Job{Title: "create", NewShards: []int{1}}, nil
		}
		c := Creation{Addrs: []string{"h:1", "h:2"}, Replicas: 1}
		p.expect(t, p.Create(t.Context(), c), "no server answers at h:2", "")
		p.after(10*time.Second, func(*topology.Map) { p.roles["h:2"] = topology.Following })
		c.Wait = 30 * time.Second
		p.expect(t, p.Create(t.Context(), c), "", "h:1 create  1 false", "form shard 1: h:1, h:2", "Done.")
	})
	perform(t, "with a node twice", func(t *testing.T, p *play) {
		p.expect(t, p.Create(t.Context(), Creation{Addrs: []string{"h:3", "alias:3"}}), "are the same node", "")
	})
}

func TestLostConnection(t *testing.T) {
	remove := func(m *topology.Map) { m.Shards[0].Nodes = m.Shards[0].Nodes[:1] }
	perform(t, "before the order arrived", func(t *testing.T, p *play) {
		p.manage = func(addr string, _ topology.Order) (*topology.Job, error) {
			if addr == "h:2" {
				p.roles[addr] = topology.Down
				return nil, &noAnswerError{addr: addr, sent: true, err: io.EOF}
			}
			p.after(0, remove)
			return nil, nil
		}
		p.expect(t, p.RemoveNode(t.Context(), "h:2", "22222222"), "", "h:2 remove-node 222 0 false; h:1 remove-node 222 0 false", "h:2 has left shard 1")
	})
	perform(t, "after it did", func(t *testing.T, p *play) {
		p.manage = func(addr string, _ topology.Order) (*topology.Job, error) {
			p.after(time.Second, func(*topology.Map) { p.roles["h:1"], p.roles["h:2"] = topology.Following, topology.Leading })
			return nil, &noAnswerError{addr: addr, sent: true, err: io.EOF}
		}
		p.expect(t, p.Failover(t.Context(), "h:2"), "", "h:2 failover 222 0 false", "h:2 leads shard 1")
	})
}

func TestRefusals(t *testing.T) {
	perform(t, "by the cluster", func(t *testing.T, p *play) {
		p.manage = func(string, topology.Order) (*topology.Job, error) { return nil, errors.New("it is the last shard") }
		p.expect(t, p.Scale(t.Context(), "h:1", Scaling{Remove: "alias:2"}), "it is the last shard", "h:1 scale h:2 0 false")
	})
	perform(t, "of strangers", func(t *testing.T, p *play) {
		p.expect(t, p.RemoveNode(t.Context(), "h:1", "h:3"), `no node "h:3"`, "")
		p.expect(t, p.Snapshot(t.Context(), "h:3"), "is in no cluster", "")
	})
	network := NewNetwork(func(string) (redis.Options, error) { return redis.Options{}, errors.New("taken for an address") })
	for _, addr := range []string{"", "7001", ":7001", "h:0", "h:70000", "redis://:secret@h:1", "secret@h:1"} {
		if _, err := network.Call(t.Context(), addr); !strings.HasPrefix(err.Error(), "an address must be") {
			t.Errorf("%q: %v", addr, err)
		}
	}
}

func TestSnapshotCancelAndStatus(t *testing.T) {
	perform(t, "snapshot", func(t *testing.T, p *play) {
		began := time.Now()
		p.manage = func(string, topology.Order) (*topology.Job, error) {
			p.after(time.Minute, func(m *topology.Map) { m.LastJob = "snapshot" })
			return &topology.Job{Title: "snapshot", Snapshot: true}, nil
		}
		p.expect(t, p.Snapshot(t.Context(), "h:1"), "", "h:1 snapshot  0 false", "Every shard has saved")
		if time.Since(began) < time.Minute {
			t.Error("a map from before the job was taken for its end")
		}
	})
	perform(t, "a snapshot whose answer is lost, and that is cancelled", func(t *testing.T, p *play) {
		p.manage = func(addr string, _ topology.Order) (*topology.Job, error) {
			p.after(time.Second, func(m *topology.Map) { m.Job = &topology.Job{Title: "snapshot", Snapshot: true} })
			p.after(time.Minute, func(m *topology.Map) { m.Job = nil })
			return nil, &noAnswerError{addr: addr, sent: true, err: io.EOF}
		}
		p.expect(t, p.Snapshot(t.Context(), "h:1"), "before it was finished", "h:1 snapshot  0 false", "saving")
	})
	perform(t, "cancel", func(t *testing.T, p *play) {
		p.expect(t, p.Cancel(t.Context(), "h:1"), "", "", "No job is running")
		p.m.Job = &topology.Job{Title: "scale", Retire: 2}
		p.manage = func(string, topology.Order) (*topology.Job, error) {
			p.after(time.Second, func(m *topology.Map) { m.Job = nil })
			return nil, nil
		}
		p.expect(t, p.Cancel(t.Context(), "h:1"), "", "h:1 cancel  0 false", "Cancelled: scale")
	})
	perform(t, "status", func(t *testing.T, p *play) {
		p.expect(t, p.Status(t.Context(), "h:2", StatusOptions{JSON: true}), "", "", `"slots": "0-16383"`)
		p.roles["h:1"], p.m.Job, p.trouble = topology.Down, &topology.Job{Title: "snapshot", Snapshot: true}, "why"
		p.expect(t, p.Status(t.Context(), "h:2", StatusOptions{}), "no leader of shard 1", "", "down      -", "Running: snapshot (saving)\nHeld up: why")
	})
}
