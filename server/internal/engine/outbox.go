package engine

import (
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/pubsub"
)

// An Outbox is the part of a session that holds the pub/sub messages of a running transaction
// until it commits. WaitForCommits delivers all that has been posted, so a command's messages
// are sent before its reply is.
type Outbox struct {
	session *Session

	staged []pubsub.Message
	size   int

	// latest caches the latest commit behind Pending.replies[:counted].
	latest  int64
	counted int
}

// messageOverhead is what is counted for each staged message, beyond its bytes.
const messageOverhead = 128

// Post sends a message after every commit that the session has made or seen.
func (o *Outbox) Post(m pubsub.Message) error {
	c := &o.session.call
	if c.Tx == nil {
		m.After = o.latestSeen()
		c.Engine.Broker.Post(m)
		return nil
	}
	if !o.stage(m) {
		return command.Error("ERR one transaction or script can publish at most 1 GB")
	}
	return nil
}

// stage reports false if there is no room.
func (o *Outbox) stage(m pubsub.Message) bool {
	size := len(m.Channel) + len(m.Payload) + messageOverhead
	if size > maxHeld-o.size {
		return false
	}
	o.staged, o.size = append(o.staged, m), o.size+size
	return true
}

func (o *Outbox) latestSeen() int64 {
	for _, reply := range o.session.Pending.replies[o.counted:] {
		o.latest = max(o.latest, reply.seen)
	}
	o.counted = len(o.session.Pending.replies)
	return o.latest
}

// postStaged posts the messages of a transaction that made or read the commit at seen.
func (o *Outbox) postStaged(seen int64) {
	after := max(seen, o.latestSeen())
	for i := range o.staged {
		o.staged[i].After, o.staged[i].Reports = after, after == seen
	}
	o.session.engine.Broker.Post(o.staged...)
	o.discard()
}

func (o *Outbox) discard() {
	clear(o.staged)
	if o.staged, o.size = o.staged[:0], 0; cap(o.staged) > maxKept {
		o.staged = nil
	}
}

// DeliverEarlier delivers the messages posted so far. Call it before a change of
// subscriptions, so that each message goes to the subscribers that its PUBLISH counted.
func (o *Outbox) DeliverEarlier() {
	c := &o.session.call
	if c.Tx == nil {
		c.Engine.Broker.Deliver()
	}
}

// FlushMessages sends the session's queued messages ahead of the running command's reply. No
// part of that reply may have been written yet.
func (o *Outbox) FlushMessages() {
	c := &o.session.call
	if c.Tx == nil {
		c.Session.Peer.Flush()
		c.Session.Muting.from = 0
	}
}

// Deliver sends the messages that no client's command will: those about the store's
// own expiry and eviction.
func (e *Engine) Deliver() { e.Broker.Deliver() }

// DeliveryDue has a value whenever Deliver should be called.
func (e *Engine) DeliveryDue() <-chan struct{} { return e.Broker.DeliveryRequests() }
