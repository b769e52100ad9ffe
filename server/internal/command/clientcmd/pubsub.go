package clientcmd

import (
	"slices"
	"strings"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/pubsub"
)

const publishing = command.PubSub | command.AnyTime | command.Fast

// PubSubFamily holds the commands that publish and subscribe.
var PubSubFamily = command.Family{Title: "Pub/sub", Group: "pubsub", Commands: []command.Command{
	{
		Name: "subscribe", Arity: -2, Since: "2.0.0", Run: engine.WithSession(subscribe(pubsub.Channel)),
		Flags:  command.Subscribing,
		Syntax: "channel [channel ...]", Summary: "Listen to channels.",
	},
	{
		Name: "psubscribe", Arity: -2, Since: "2.0.0", Run: engine.WithSession(subscribe(pubsub.Pattern)),
		Flags:  command.Subscribing,
		Syntax: "pattern [pattern ...]", Summary: "Listen to every channel that matches a pattern.",
	},
	{
		Name: "ssubscribe", Arity: -2, Since: "7.0.0", Run: engine.WithSession(subscribe(pubsub.Shard)),
		Flags: command.Subscribing, Scope: command.NoTx,
		Keys:   command.EveryKey(command.KeyNotKey, 1),
		Syntax: "shardchannel [shardchannel ...]", Summary: "Listen to shard channels.",
	},
	{
		Name: "unsubscribe", Arity: -1, Since: "2.0.0", Run: engine.WithSession(unsubscribe(pubsub.Channel)),
		Flags:  command.Subscribing,
		Syntax: "[channel [channel ...]]", Summary: "Stop listening to these channels, or to all.",
	},
	{
		Name: "punsubscribe", Arity: -1, Since: "2.0.0", Run: engine.WithSession(unsubscribe(pubsub.Pattern)),
		Flags:  command.Subscribing,
		Syntax: "[pattern [pattern ...]]", Summary: "Stop listening to these patterns, or to all.",
	},
	{
		Name: "sunsubscribe", Arity: -1, Since: "7.0.0", Run: engine.WithSession(unsubscribe(pubsub.Shard)),
		Flags: command.Subscribing, Scope: command.NoTx,
		Keys:   command.EveryKey(command.KeyNotKey, 1),
		Syntax: "[shardchannel [shardchannel ...]]", Summary: "Stop listening to these shard channels, or to all.",
	},
	{
		Name: "publish", Arity: 3, Since: "2.0.0", Run: engine.WithSession(publish(pubsub.Channel)),
		Flags:  publishing,
		Syntax: "channel message", Summary: "Send a message to a channel, and count its receivers.",
	},
	{
		Name: "spublish", Arity: 3, Since: "7.0.0", Run: engine.WithSession(publish(pubsub.Shard)),
		Flags: publishing, Scope: command.NoTx,
		Keys:   []command.KeySpec{{Use: command.KeyNotKey, At: 1}},
		Syntax: "shardchannel message", Summary: "Send a message to a shard channel, and count its receivers.",
	},
	{
		Name: "pubsub", Arity: -2, Since: "2.8.0", Summary: "Inspect subscriptions.",
		Subcommands: []command.Command{
			{
				Name: "channels", Arity: -2, Since: "2.8.0", Run: engine.WithSession(listChannels(pubsub.Channel)),
				Flags:  command.PubSub | command.AnyTime,
				Syntax: "[pattern]", Summary: "List the channels that have subscribers.",
			},
			{
				Name: "numsub", Arity: -2, Since: "2.8.0", Run: engine.WithSession(countSubscribers(pubsub.Channel)),
				Flags:  command.PubSub | command.AnyTime,
				Syntax: "[channel [channel ...]]", Summary: "Count the subscribers of each channel.",
			},
			{
				Name: "numpat", Arity: 2, Since: "2.8.0", Run: engine.WithSession(countPatterns),
				Flags:   command.PubSub | command.AnyTime,
				Summary: "Count the patterns that have subscribers.",
			},
			{
				Name: "shardchannels", Arity: -2, Since: "7.0.0", Run: engine.WithSession(listChannels(pubsub.Shard)),
				Flags:  command.PubSub | command.AnyTime,
				Syntax: "[pattern]", Summary: "List the shard channels that have subscribers.",
			},
			{
				Name: "shardnumsub", Arity: -2, Since: "7.0.0", Run: engine.WithSession(countSubscribers(pubsub.Shard)),
				Flags:  command.PubSub | command.AnyTime,
				Syntax: "[shardchannel [shardchannel ...]]", Summary: "Count the subscribers of each shard channel.",
			},
		},
	},
}}

func subscribe(kind pubsub.Kind) engine.Handler {
	return func(c *engine.Call, names [][]byte) error {
		if !c.Session.Connected() || c.Tx != nil && kind == pubsub.Shard {
			return command.Errorf("%s isn't allowed for a DENY BLOCKING client", strings.ToUpper(c.Cmd.Name))
		}
		c.Session.Subscriptions.Subscribe(kind, names)
		return nil
	}
}

func unsubscribe(kind pubsub.Kind) engine.Handler {
	return func(c *engine.Call, args [][]byte) error {
		c.Session.Subscriptions.Unsubscribe(kind, args)
		return nil
	}
}

func publish(kind pubsub.Kind) engine.Handler {
	return func(c *engine.Call, args [][]byte) error {
		n := c.Engine.Broker.CountRecipients(kind, args[0])
		c.Out.Int(int64(n))
		if n == 0 && c.Engine.Node == nil && !c.Engine.Primary.Streaming() {
			return nil
		}
		both := slices.Concat(args[0], args[1])
		return c.Session.Outbox.Post(pubsub.Message{Kind: kind, Channel: both[:len(args[0])], Payload: both[len(args[0]):], Published: true})
	}
}

func listChannels(kind pubsub.Kind) engine.Handler {
	return func(c *engine.Call, args [][]byte) error {
		pattern := []byte("*")
		if len(args) > 1 {
			return c.ErrSubcommandSyntax()
		} else if len(args) == 1 {
			pattern = args[0]
		}
		names := c.Engine.Broker.Names(kind, pattern)
		c.Out.Array(len(names))
		for _, name := range names {
			c.Out.BulkString(name)
		}
		return nil
	}
}

func countSubscribers(kind pubsub.Kind) engine.Handler {
	return func(c *engine.Call, names [][]byte) error {
		c.Out.Array(2 * len(names))
		for _, name := range names {
			c.Out.Bulk(name)
			c.Out.Int(int64(c.Engine.Broker.Subscribers(kind, name)))
		}
		return nil
	}
}

func countPatterns(c *engine.Call, _ [][]byte) error {
	c.Out.Int(int64(c.Engine.Broker.Len(pubsub.Pattern)))
	return nil
}
