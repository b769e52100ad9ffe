package admincmd

import (
	"slices"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

var slowlogCommand = command.Command{
	Name: "slowlog", Arity: -2, Since: "2.2.12", Summary: "Inspect the commands that took long.",
	Subcommands: []command.Command{
		{
			Name: "get", Arity: -2, Since: "2.2.12", Run: engine.WithSession(slowlogGet),
			Flags:  command.Admin | command.AnyTime,
			Tips:   command.TipAllNodes + " " + command.TipVaries,
			Syntax: "[count]", Summary: "Give the latest slow commands: 10 unless told, and all for -1.",
		},
		{
			Name: "len", Arity: 2, Since: "2.2.12", Run: engine.WithSession(slowlogLen),
			Flags:   command.Admin | command.AnyTime,
			Tips:    command.TipAllNodes + command.TipSum + " " + command.TipVaries,
			Summary: "Count the slow commands that are kept.",
		},
		{
			Name: "reset", Arity: 2, Since: "2.2.12", Run: engine.WithSession(slowlogReset),
			Flags:   command.Admin | command.AnyTime,
			Tips:    command.TipAllNodes + command.TipAllSucceeded,
			Summary: "Forget the slow commands.",
		},
	},
}

func slowlogGet(c *engine.Call, args [][]byte) (err error) {
	count := 10
	if len(args) > 1 {
		return c.ErrSubcommandSyntax()
	}
	if len(args) == 1 {
		if count, err = command.ParseCountFrom(args[0], -1, "ERR count should be greater than or equal to -1"); err != nil {
			return err
		}
	}
	entries := c.Engine.SlowLog.Latest(count)
	c.Out.Array(len(entries))
	for _, entry := range slices.Backward(entries) {
		c.Out.Array(6)
		c.Out.Int(entry.ID)
		c.Out.Int(entry.UnixTime)
		c.Out.Int(entry.Took.Microseconds())
		c.Out.Array(len(entry.Words))
		for _, word := range entry.Words {
			c.Out.BulkString(word)
		}
		c.Out.BulkString(entry.Addr)
		c.Out.BulkString(entry.Name)
	}
	return nil
}

func slowlogLen(c *engine.Call, _ [][]byte) error {
	c.Out.Int(int64(c.Engine.SlowLog.Len()))
	return nil
}

func slowlogReset(c *engine.Call, _ [][]byte) error {
	c.Engine.SlowLog.Reset()
	c.Out.OK()
	return nil
}
