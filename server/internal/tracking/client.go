package tracking

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/resp"
	"github.com/yoredb/yore/server/internal/pubsub"
)

// Options are what a client chose with CLIENT TRACKING. They never change once set.
type Options struct {
	Owner    any // of the client's transactions
	Self     *pubsub.Subscriber
	Redirect *Redirect // nil if invalidations go to Self

	// Prefixes, if there are any, stand in for the keys that it reads. They are in order.
	Prefixes              []string
	OptIn, OptOut, NoLoop bool
}

// Broadcast reports whether the client hears of keys by their prefixes.
func (o *Options) Broadcast() bool { return len(o.Prefixes) > 0 }

// A Redirect is another connection, which gets a client's invalidations.
type Redirect struct {
	ID   int64
	To   *pubsub.Subscriber
	Gone func() bool
}

// A Client is one connection's tracking, from when it is turned on until it is turned off.
type Client struct {
	id      int64
	broker  *pubsub.Broker
	options atomic.Pointer[Options]
	broken  atomic.Bool

	mu   sync.Mutex // guards open and the keys of its notices
	open *notice    // a broadcast that has not been delivered, and can take more keys
}

// A notice invalidates some keys, or with none, all.
type notice struct {
	keys []string
	time int64 // of the commit that changed them
}

// Options returns nil for a nil or stopped client.
func (c *Client) Options() *Options {
	if c == nil {
		return nil
	}
	return c.options.Load()
}

// Broken reports whether an invalidation has found the redirect's connection gone.
func (c *Client) Broken() bool { return c != nil && c.broken.Load() }

func (c *Client) ignores(writer any) bool {
	o := c.Options()
	return o != nil && o.NoLoop && o.Owner == writer
}

// broadcast puts the keys of one commit in one notice, unless that leaves meanwhile.
func (c *Client) broadcast(key string, time int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open != nil && c.open.time == time {
		c.open.keys = append(c.open.keys, key)
		return
	}
	c.open = &notice{keys: []string{key}, time: time}
	c.invalidate(c.open)
}

// invalidate posts a notice. It is delivered even if its commit is discarded, because
// the table has forgotten the keys either way.
func (c *Client) invalidate(n *notice) {
	o := c.Options()
	if o == nil {
		return
	}
	m := pubsub.Message{To: o.Self, After: n.time, Notice: func(out *resp.Writer) { c.encode(out, o, n) }}
	if r := o.Redirect; r != nil && r.Gone() {
		c.broken.Store(true)
		m.Notice = r.encodeLoss
	} else if r != nil {
		m.To = r.To
	}
	c.broker.Post(m)
}

// encode writes nothing for a RESP2 connection that would take it for a reply.
func (c *Client) encode(out *resp.Writer, o *Options, n *notice) {
	c.mu.Lock()
	if c.open == n {
		c.open = nil
	}
	c.mu.Unlock()

	switch {
	case out.Protocol() == 3:
		out.Push(2)
		out.BulkString("invalidate")
	case o.Redirect != nil && o.Redirect.To.Listening():
		out.Push(3)
		out.BulkString("message")
		out.BulkString("__redis__:invalidate")
	default:
		return
	}
	if n.keys == nil {
		out.Null()
		return
	}
	slices.Sort(n.keys)
	keys := slices.Compact(n.keys)
	out.Array(len(keys))
	for _, key := range keys {
		out.BulkString(key)
	}
}

func (r *Redirect) encodeLoss(out *resp.Writer) {
	if out.Protocol() == 3 {
		out.Push(2)
		out.BulkString("tracking-redir-broken")
		out.Int(r.ID)
	}
}
