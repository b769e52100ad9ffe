// Package resp is Redis's wire protocol, and knows nothing about commands or sockets.
//
// A [Framer] finds where each request ends in a stream of bytes, within Redis's limits.
// A [Writer] encodes replies in RESP2 or RESP3, and a [Reader] reads them back.
// A [CommandReader] reads the commands in an append-only file or a replication stream.
//
// The top-level package resp gives other modules the part of this that they can use.
package resp
