package commandtest

import (
	"bytes"
	"strings"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

var testCommands = command.Family{Commands: []command.Command{
	{
		Name: "explode", Arity: 3, Flags: command.Write, Keys: command.OneKey(command.Overwrites),
		Run: func(c *command.Call, args [][]byte) error {
			c.Out.Array(2)
			_, _ = c.Tx.Set(args[0], args[1], kv.NoDeadline)
			panic(string(args[1]))
		},
	},
	{
		// together runs the commands between semicolons as one commit.
		Name: "together", Arity: -2, Flags: command.Write, Scope: command.WholeStore,
		Run: engine.WithSession(func(c *engine.Call, args [][]byte) error {
			commands := strings.Split(string(bytes.Join(args, []byte(" "))), ";")
			c.Out.Array(len(commands))
			for _, line := range commands {
				c.Session.Execute(Argv(line))
			}
			return nil
		}),
	},
}}
