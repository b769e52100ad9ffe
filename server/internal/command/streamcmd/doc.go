// Package streamcmd implements the commands on streams and consumer groups, whose encoding is
// in internal/value/stream.
//
// Its handlers see only a [command.Call]. They run in a transaction that the engine has
// started, and take no locks themselves. A stream exists even when it is empty.
// A blocking read returns a [command.Wait], and is run again when a key changes.
package streamcmd
