package command

import (
	"slices"
	"strings"

	"github.com/yoredb/yore/server/internal/pubsub"
)

const (
	subscribing = pubSub | noScript | anyTime
	publishing  = pubSub | anyTime | fast
)

var pubSubFamily = family{title: "Pub/sub", group: "pubsub", commands: []command{
	{
		name: "subscribe", arity: -2, flags: subscribing, run: subscribe(pubsub.Channel), since: "2.0.0",
		syntax: "channel [channel ...]", summary: "Listen to channels.",
	},
	{
		name: "psubscribe", arity: -2, flags: subscribing, run: subscribe(pubsub.Pattern), since: "2.0.0",
		syntax: "pattern [pattern ...]", summary: "Listen to every channel that matches a pattern.",
	},
	{
		name: "ssubscribe", arity: -2, flags: subscribing, keys: everyKey(keyNotKey, 1), scope: noTx, run: subscribe(pubsub.Shard),
		since: "7.0.0", syntax: "shardchannel [shardchannel ...]", summary: "Listen to shard channels.",
	},
	{
		name: "unsubscribe", arity: -1, flags: subscribing, run: unsubscribe(pubsub.Channel), since: "2.0.0",
		syntax: "[channel [channel ...]]", summary: "Stop listening to these channels, or to all.",
	},
	{
		name: "punsubscribe", arity: -1, flags: subscribing, run: unsubscribe(pubsub.Pattern), since: "2.0.0",
		syntax: "[pattern [pattern ...]]", summary: "Stop listening to these patterns, or to all.",
	},
	{
		name: "sunsubscribe", arity: -1, flags: subscribing, keys: everyKey(keyNotKey, 1), scope: noTx, run: unsubscribe(pubsub.Shard),
		since: "7.0.0", syntax: "[shardchannel [shardchannel ...]]", summary: "Stop listening to these shard channels, or to all.",
	},
	{
		name: "publish", arity: 3, flags: publishing, run: publish(pubsub.Channel), since: "2.0.0",
		syntax: "channel message", summary: "Send a message to a channel, and count its receivers.",
	},
	{
		name: "spublish", arity: 3, flags: publishing, keys: []keySpec{{use: keyNotKey, at: 1}}, scope: noTx, run: publish(pubsub.Shard),
		since: "7.0.0", syntax: "shardchannel message", summary: "Send a message to a shard channel, and count its receivers.",
	},
	{
		name: "pubsub", arity: -2, since: "2.8.0", summary: "Inspect subscriptions.",
		subcommands: []command{
			{
				name: "channels", arity: -2, flags: pubSub | anyTime, run: listChannels(pubsub.Channel), since: "2.8.0",
				syntax: "[pattern]", summary: "List the channels that have subscribers.",
			},
			{
				name: "numsub", arity: -2, flags: pubSub | anyTime, run: countSubscribers(pubsub.Channel), since: "2.8.0",
				syntax: "[channel [channel ...]]", summary: "Count the subscribers of each channel.",
			},
			{
				name: "numpat", arity: 2, flags: pubSub | anyTime, run: countPatterns, since: "2.8.0",
				summary: "Count the patterns that have subscribers.",
			},
			{
				name: "shardchannels", arity: -2, flags: pubSub | anyTime, run: listChannels(pubsub.Shard), since: "7.0.0",
				syntax: "[pattern]", summary: "List the shard channels that have subscribers.",
			},
			{
				name: "shardnumsub", arity: -2, flags: pubSub | anyTime, run: countSubscribers(pubsub.Shard), since: "7.0.0",
				syntax: "[shardchannel [shardchannel ...]]", summary: "Count the subscribers of each shard channel.",
			},
		},
	},
}}

var subscriptionKinds = [...]pubsub.Kind{pubsub.Channel, pubsub.Pattern, pubsub.Shard}

// Subscribed reports whether the session listens to anything. It may be called from
// any goroutine.
func (s *Session) Subscribed() bool { return s.subscriber.Listening() }

// onlyListens reports whether the session is in RESP2's subscriber mode, where a
// reply could not be told from a message.
func (s *Session) onlyListens() bool { return s.subscribed && s.profile.protocol == 2 }

// checkSubscriberMode refuses what a subscriber may not send. The rest of a
// transaction that subscribed still runs.
func (s *Session) checkSubscriberMode(cmd *command) error {
	if !s.onlyListens() || s.call.Tx != nil || cmd.flags&subscribing == subscribing ||
		slices.Contains([]string{"ping", "quit", "reset"}, cmd.fullName) {
		return nil
	}
	return errorf("Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context",
		cmd.fullName)
}

func subscribe(kind pubsub.Kind) handler {
	return func(c *Call, names [][]byte) error {
		if !c.connected() || c.Tx != nil && kind == pubsub.Shard {
			return errorf("%s isn't allowed for a DENY BLOCKING client", strings.ToUpper(c.cmd.name))
		}
		c.deliverEarlier()
		if c.Tx != nil && !c.subscribed {
			// The transaction may yet unsubscribe, and no message may follow that.
			c.subscriber.SetDeaf(true)
			c.outsideTx(func() { c.subscriber.SetDeaf(false) })
		}
		for _, name := range names {
			c.engine.broker.Subscribe(&c.subscriber, kind, name)
			c.confirm(name, true, c.subscriptions(kind))
		}
		if c.subscribed = true; c.overstays() {
			c.peer.CloseAfterReply() // the rules changed after the check, and dismiss came too early
		}
		return nil
	}
}

func unsubscribe(kind pubsub.Kind) handler {
	return func(c *Call, args [][]byte) error {
		broker := c.engine.broker
		var names []string
		for _, arg := range args {
			names = append(names, string(arg))
		}
		if len(args) == 0 {
			names = broker.Subscriptions(&c.subscriber, kind)
		}
		c.deliverEarlier()
		left := make([]int64, len(names))
		for i, name := range names {
			broker.Unsubscribe(&c.subscriber, kind, name)
			left[i] = c.subscriptions(kind)
		}
		c.flushMessages()
		c.subscribed = c.Subscribed()
		for i, name := range names {
			c.confirm([]byte(name), true, left[i])
		}
		if len(names) == 0 {
			c.confirm(nil, false, c.subscriptions(kind))
		}
		return nil
	}
}

// subscriptions is the count in a confirmation: shard channels are counted apart.
func (s *Session) subscriptions(kind pubsub.Kind) int64 {
	if kind == pubsub.Shard {
		return s.subscriber.Count(kind)
	}
	return s.subscriber.Count(pubsub.Channel) + s.subscriber.Count(pubsub.Pattern)
}

func (c *Call) confirm(name []byte, named bool, count int64) {
	c.Out.Push(3)
	c.Out.BulkString(c.cmd.name)
	c.bulkOrNull(name, named)
	c.Out.Int(count)
	if c.Tx == nil {
		c.muting.from = c.Out.Len() // CLIENT REPLY silences no push
	}
}

// unsubscribeAll sends no confirmations.
func (s *Session) unsubscribeAll() {
	for _, kind := range subscriptionKinds {
		for _, name := range s.engine.broker.Subscriptions(&s.subscriber, kind) {
			s.engine.broker.Unsubscribe(&s.subscriber, kind, name)
		}
	}
	s.subscribed = false
}

// listensBeyond reports whether the session has a subscription that may does not
// allow. It may be called from any goroutine.
func (s *Session) listensBeyond(may func(name []byte, isPattern bool) bool) bool {
	for _, kind := range subscriptionKinds {
		for _, name := range s.engine.broker.Subscriptions(&s.subscriber, kind) {
			if !may([]byte(name), kind == pubsub.Pattern) {
				return true
			}
		}
	}
	return false
}

func publish(kind pubsub.Kind) handler {
	return func(c *Call, args [][]byte) error {
		n := c.engine.broker.Audience(kind, args[0])
		c.Out.Int(int64(n))
		if n == 0 && c.engine.node == nil {
			return nil
		}
		both := slices.Concat(args[0], args[1])
		return c.post(pubsub.Message{Kind: kind, Channel: both[:len(args[0])], Payload: both[len(args[0]):], Published: true})
	}
}

func listChannels(kind pubsub.Kind) handler {
	return func(c *Call, args [][]byte) error {
		pattern := []byte("*")
		if len(args) > 1 {
			return c.errSubcommandSyntax()
		} else if len(args) == 1 {
			pattern = args[0]
		}
		names := c.engine.broker.Names(kind, pattern)
		c.Out.Array(len(names))
		for _, name := range names {
			c.Out.BulkString(name)
		}
		return nil
	}
}

func countSubscribers(kind pubsub.Kind) handler {
	return func(c *Call, names [][]byte) error {
		c.Out.Array(2 * len(names))
		for _, name := range names {
			c.Out.Bulk(name)
			c.Out.Int(int64(c.engine.broker.Subscribers(kind, name)))
		}
		return nil
	}
}

func countPatterns(c *Call, _ [][]byte) error {
	c.Out.Int(int64(c.engine.broker.Len(pubsub.Pattern)))
	return nil
}
