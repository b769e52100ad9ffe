// Package listcmd implements the commands on lists, whose encoding is in internal/value/list.
//
// Its handlers see only a [command.Call]. They run in a transaction that the engine has
// started, and take no locks themselves. The store deletes a list that is left empty.
// A blocking pop returns a [command.Wait], and is run again when a key changes.
package listcmd
