// Package command defines what a command is: its entry in the table, the [Call] that
// its handler works with, and the parsers and errors that handlers share. The handlers
// are in the packages below this one. Package engine runs them.
//
//	engine → command          the engine imports no family
//	all → families → command  families that need the session also import engine
//
// # Adding a command
//
// Choose its family. Commands on keys are in stringcmd, hashcmd, listcmd, setcmd,
// zsetcmd, streamcmd and keycmd. Add an entry to that package's [Family]:
//
//	{
//		Name: "strlen", Arity: 2, Since: "2.2.0", Run: strlen,
//		Flags:  command.ReadOnly | command.Fast,
//		Keys:   command.OneKey(command.KeyRO),
//		Syntax: "key", Summary: "Count the bytes of a string.",
//	},
//
// The entry drives dispatch, locking, ACLs, cluster routing, keyspace notifications,
// COMMAND, HELP and the reference. So the handler holds only the command's meaning:
//
//	func strlen(c *command.Call, args [][]byte) error {
//		value, _, err := c.Tx.Get(args[0])
//		c.Out.Int(int64(len(value)))
//		return err
//	}
//
// A command that needs the connection, the cluster or the files belongs in clientcmd,
// scriptcmd, historycmd, clustercmd, aclcmd or admincmd. Its handler takes an
// *engine.Call, and its entry says Run: engine.WithSession(handler).
//
// Then add a transcript under server/testdata, and regenerate docs/commands.md:
//
//	go test ./server/internal/command -update
//
// A new family must also be listed in package all.
//
// # Rules for handlers
//
//   - argv is a whole command, and args is what follows its name. Both are valid only
//     until the handler returns.
//   - A handler writes one whole reply or returns an error. The error replaces whatever
//     it had written.
//   - There is no rollback, so a handler checks its arguments before it changes anything.
//   - With the default [Scope], a handler may touch only the keys that its entry declares.
//     The engine holds their locks, and a handler of keys takes no other.
//   - To block, a handler returns a [Wait]. It may then be run again on another client's
//     goroutine.
//
// A [Table] never changes once built, and this package has no locks.
package command
