package engine

import (
	"slices"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/pubsub"
)

var subscriptionKinds = [...]pubsub.Kind{pubsub.Channel, pubsub.Pattern, pubsub.Shard}

// Subscriptions is the part of a session that listens to channels.
type Subscriptions struct {
	session *Session

	Subscriber pubsub.Subscriber
	subscribed bool // a copy of Subscriber.Listening() that only this session reads
}

// Subscribed reports whether the session listens to anything. It may be called from
// any goroutine.
func (s *Session) Subscribed() bool { return s.Subscriptions.Subscriber.Listening() }

// InSubscriberMode reports whether the session is in RESP2's subscriber mode, where a
// reply could not be told from a message.
func (ps *Subscriptions) InSubscriberMode() bool {
	return ps.subscribed && ps.session.Profile.Protocol == 2
}

// checkSubscriberMode refuses what a subscriber may not send. The rest of a
// transaction that subscribed still runs.
func (ps *Subscriptions) checkSubscriberMode(cmd *command.Command) error {
	if !ps.InSubscriberMode() || ps.session.call.Tx != nil || cmd.Flags&command.Subscribing == command.Subscribing ||
		slices.Contains([]string{"ping", "quit", "reset"}, cmd.FullName) {
		return nil
	}
	return command.Errorf("Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context",
		cmd.FullName)
}

// count is the count in a confirmation: shard channels are counted apart.
func (ps *Subscriptions) count(kind pubsub.Kind) int64 {
	if kind == pubsub.Shard {
		return ps.Subscriber.Count(kind)
	}
	return ps.Subscriber.Count(pubsub.Channel) + ps.Subscriber.Count(pubsub.Pattern)
}

func (ps *Subscriptions) confirm(name []byte, named bool, count int64) {
	c := &ps.session.call
	c.Out.Push(3)
	c.Out.BulkString(c.Cmd.Name)
	c.BulkOrNull(name, named)
	c.Out.Int(count)
	if c.Tx == nil {
		c.Session.Muting.from = c.Out.Len() // CLIENT REPLY silences no push
	}
}

// UnsubscribeAll drops every subscription, and writes no confirmations.
func (ps *Subscriptions) UnsubscribeAll() {
	for _, kind := range subscriptionKinds {
		for _, name := range ps.session.engine.Broker.Subscriptions(&ps.Subscriber, kind) {
			ps.session.engine.Broker.Unsubscribe(&ps.Subscriber, kind, name)
		}
	}
	ps.subscribed = false
}

// hasForbidden reports whether the function may rejects any of the session's subscriptions. It
// may be called from any goroutine.
func (ps *Subscriptions) hasForbidden(may func(name []byte, isPattern bool) bool) bool {
	for _, kind := range subscriptionKinds {
		for _, name := range ps.session.engine.Broker.Subscriptions(&ps.Subscriber, kind) {
			if !may([]byte(name), kind == pubsub.Pattern) {
				return true
			}
		}
	}
	return false
}

// Subscribe subscribes to names, and writes a confirmation for each.
func (ps *Subscriptions) Subscribe(kind pubsub.Kind, names [][]byte) {
	c := &ps.session.call
	c.Session.Outbox.DeliverEarlier()
	if c.Tx != nil && !ps.subscribed {
		// The transaction may yet unsubscribe, and no message may follow that.
		ps.Subscriber.SetMuted(true)
		c.OutsideTx(func() { ps.Subscriber.SetMuted(false) })
	}
	for _, name := range names {
		c.Engine.Broker.Subscribe(&ps.Subscriber, kind, name)
		ps.confirm(name, true, ps.count(kind))
	}
	if ps.subscribed = true; c.Session.Auth.lostAccess() {
		c.Session.Peer.CloseAfterReply() // the rules changed after the check, and DisconnectRevoked ran too early
	}
}

// Unsubscribe unsubscribes from the names in args, or from all of that kind if there
// are none, and writes a confirmation for each.
func (ps *Subscriptions) Unsubscribe(kind pubsub.Kind, args [][]byte) {
	c := &ps.session.call
	broker := c.Engine.Broker
	var names []string
	for _, arg := range args {
		names = append(names, string(arg))
	}
	if len(args) == 0 {
		names = broker.Subscriptions(&ps.Subscriber, kind)
	}
	c.Session.Outbox.DeliverEarlier()
	left := make([]int64, len(names))
	for i, name := range names {
		broker.Unsubscribe(&ps.Subscriber, kind, name)
		left[i] = ps.count(kind)
	}
	c.Session.Outbox.FlushMessages()
	ps.subscribed = c.Session.Subscribed()
	for i, name := range names {
		ps.confirm([]byte(name), true, left[i])
	}
	if len(names) == 0 {
		ps.confirm(nil, false, ps.count(kind))
	}
}
