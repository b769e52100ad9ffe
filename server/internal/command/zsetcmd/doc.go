// Package zsetcmd implements the commands on sorted sets, and the geo commands that are built
// on them. The encoding is in internal/value/zset.
//
// Its handlers see only a [command.Call]. They run in a transaction that the engine has
// started, and take no locks themselves. The store deletes a set that is left empty.
// A blocking pop returns a [command.Wait], and is run again when a key changes.
package zsetcmd
