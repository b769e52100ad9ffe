package tracking

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/resp"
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
	keys []noticeKey
	time int64 // of the commit that changed them
}

// A noticeKey is a key that has changed. In a broadcast, prefix is the one that it matched.
type noticeKey struct{ prefix, name string }

func (k noticeKey) compare(other noticeKey) int {
	return cmp.Or(cmp.Compare(k.prefix, other.prefix), cmp.Compare(k.name, other.name))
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
func (c *Client) broadcast(key noticeKey, time int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open != nil && c.open.time == time {
		c.open.keys = append(c.open.keys, key)
		return
	}
	c.open = &notice{keys: []noticeKey{key}, time: time}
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

// encode writes a message for each prefix in the notice.
func (c *Client) encode(out *resp.Writer, o *Options, n *notice) {
	c.mu.Lock()
	if c.open == n {
		c.open = nil
	}
	c.mu.Unlock()

	if n.keys == nil && startMessage(out, o) {
		out.Null()
	}
	slices.SortFunc(n.keys, noticeKey.compare)
	for keys := slices.Compact(n.keys); len(keys) > 0 && startMessage(out, o); {
		count := 1
		for count < len(keys) && keys[count].prefix == keys[0].prefix {
			count++
		}
		out.Array(count)
		for _, key := range keys[:count] {
			out.BulkString(key.name)
		}
		keys = keys[count:]
	}
}

// startMessage writes all of an invalidation but its keys. It writes nothing, and reports false,
// for a RESP2 connection that would take it for a reply.
func startMessage(out *resp.Writer, o *Options) bool {
	switch {
	case out.Protocol() == 3:
		out.Push(2)
		out.BulkString("invalidate")
	case o.Redirect != nil && o.Redirect.To.Listening():
		out.Push(3)
		out.BulkString("message")
		out.BulkString("__redis__:invalidate")
	default:
		return false
	}
	return true
}

func (r *Redirect) encodeLoss(out *resp.Writer) {
	if out.Protocol() == 3 {
		out.Push(2)
		out.BulkString("tracking-redir-broken")
		out.Int(r.ID)
	}
}
