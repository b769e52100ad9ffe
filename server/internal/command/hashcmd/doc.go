// Package hashcmd implements the commands on hashes, whose encoding is in internal/value/hash.
//
// Its handlers see only a [command.Call]. They run in a transaction that the engine has
// started, and take no locks themselves. The store deletes a hash that is left empty.
package hashcmd
