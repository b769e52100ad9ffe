package clientcmd

import (
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

const transactionControl = command.NoScript | command.AnyTime | command.Fast | command.AllowBusy

// TransactionFamily holds MULTI, EXEC and WATCH.
var TransactionFamily = command.Family{Title: "Transactions", Group: "transactions", ACL: command.ACLTransaction, Commands: []command.Command{
	{
		Name: "multi", Arity: 1, Since: "1.2.0", Run: engine.WithSession(multi),
		Flags:   transactionControl,
		Summary: "Start to queue commands for EXEC, up to 1 GB of them.",
	},
	{
		Name: "exec", Arity: 1, Since: "1.2.0", Run: engine.WithSession(exec),
		Flags:   command.NoScript | command.AnyTime | command.SkipSlowlog,
		Summary: "Run the queued commands as one commit, unless a watched key has changed.",
	},
	{
		Name: "discard", Arity: 1, Since: "2.0.0", Run: engine.WithSession(discard),
		Flags:   transactionControl,
		Summary: "Drop the queued commands, and stop watching.",
	},
	{
		Name: "watch", Arity: -2, Since: "2.2.0", Run: engine.WithSession(watch),
		Flags:  transactionControl,
		Keys:   command.EveryKey(command.KeyRO, 1),
		Syntax: "key [key ...]", Summary: "Have the next EXEC do nothing if any of these keys changes before it.",
	},
	{
		Name: "unwatch", Arity: 1, Since: "2.2.0", Run: engine.WithSession(unwatch),
		Flags:   transactionControl,
		Summary: "Stop watching keys.",
	},
}}

func multi(c *engine.Call, _ [][]byte) error {
	if err := c.Session.Multi.Begin(); err != nil {
		return err
	}
	c.Out.OK()
	return nil
}

func exec(c *engine.Call, _ [][]byte) error { return c.Session.Multi.Exec() }

func discard(c *engine.Call, _ [][]byte) error {
	if err := c.Session.Multi.Discard(); err != nil {
		return err
	}
	c.Out.OK()
	return nil
}

func watch(c *engine.Call, keys [][]byte) error {
	if err := c.Session.Multi.Watch(keys); err != nil {
		return err
	}
	c.Out.OK()
	return nil
}

func unwatch(c *engine.Call, _ [][]byte) error {
	c.Session.Multi.UnwatchAll()
	c.Out.OK()
	return nil
}
