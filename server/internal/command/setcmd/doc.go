// Package setcmd implements the commands on sets, whose encoding is in internal/value/set.
//
// Its handlers see only a [command.Call]. They run in a transaction that the engine has
// started, and take no locks themselves. The store deletes a set that is left empty.
package setcmd
