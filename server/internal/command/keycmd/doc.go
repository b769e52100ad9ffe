// Package keycmd implements the commands on keys of any type: DEL, SCAN, RENAME, expiry,
// SORT, DUMP and RESTORE.
//
// Its handlers see only a [command.Call]. They run in a transaction that the engine has
// started, and take no locks themselves. One that may touch keys which it does not
// name has the scope [command.WholeStore].
package keycmd
