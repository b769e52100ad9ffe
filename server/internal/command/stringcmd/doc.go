// Package stringcmd implements the commands on strings, including bitmaps, HyperLogLogs and
// the writes that compare a version.
//
// Its handlers see only a [command.Call]. They run in a transaction that the engine has
// started, and take no locks themselves. Bytes read from the store are valid only
// until that key is next written or the transaction ends.
package stringcmd
