// Package kv is the plain data that the keyspace exchanges with other packages: keys and
// their metadata, requests, limits, events and errors. It is separate from the keyspace so
// that none of it is part of the public API.
//
// Times are Unix nanoseconds. Deadlines are Unix milliseconds.
package kv
