package command

import "github.com/yoredb/yore/server/internal/pubsub"

// An outbox holds the messages of a running transaction, whose commit has no time yet.
// Every Settle delivers what has been posted, so a command's messages are on their
// way before its reply is.
type outbox struct {
	staged []pubsub.Message
	size   int

	// latest is the latest commit behind the first counted of the unsettled replies.
	latest  int64
	counted int
}

// messageOverhead is what is counted for each staged message, beyond its bytes.
const messageOverhead = 128

// post sends a message after every commit that the session has made or seen.
func (c *Call) post(m pubsub.Message) error {
	if c.Tx == nil {
		m.After = c.latestSeen()
		c.engine.broker.Post(m)
		return nil
	}
	if !c.outbox.stage(m) {
		return replyError("ERR one transaction or script can publish at most 1 GB")
	}
	return nil
}

// stage reports false if there is no room.
func (o *outbox) stage(m pubsub.Message) bool {
	size := len(m.Channel) + len(m.Payload) + messageOverhead
	if size > maxHeld-o.size {
		return false
	}
	o.staged, o.size = append(o.staged, m), o.size+size
	return true
}

func (s *Session) latestSeen() int64 {
	o := &s.outbox
	for _, sp := range s.unsettled[o.counted:] {
		o.latest = max(o.latest, sp.seen)
	}
	o.counted = len(s.unsettled)
	return o.latest
}

// postStaged posts the messages of a transaction that made or read the commit at seen.
func (s *Session) postStaged(seen int64) {
	o := &s.outbox
	after := max(seen, s.latestSeen())
	for i := range o.staged {
		o.staged[i].After, o.staged[i].Reports = after, after == seen
	}
	s.engine.broker.Post(o.staged...)
	o.discard()
}

func (o *outbox) discard() {
	clear(o.staged)
	if o.staged, o.size = o.staged[:0], 0; cap(o.staged) > maxKept {
		o.staged = nil
	}
}

// deliverEarlier comes before a change of subscriptions, so that what was published
// earlier goes to those who were counted for it.
func (c *Call) deliverEarlier() {
	if c.Tx == nil {
		c.engine.broker.Deliver()
	}
}

// flushMessages puts the messages that the session has been sent ahead of the running
// command's reply, none of which may have been written.
func (c *Call) flushMessages() {
	if c.Tx == nil {
		c.peer.Flush()
		c.muting.from = 0
	}
}

// Deliver sends the messages that no client's command will: those about the store's
// own expiry and eviction.
func (e *Engine) Deliver() { e.broker.Deliver() }

// DeliveryDue has a value whenever Deliver should be called.
func (e *Engine) DeliveryDue() <-chan struct{} { return e.broker.Calls() }
