package command

import (
	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/store/keyspace"
)

// A Call is all that a command on keys may use: its arguments, its transaction and
// its reply. Commands that need the session or the server take an engine.Call.
type Call struct {
	Tx   *keyspace.Tx // nil outside a transaction; see Scope
	Out  *resp.Writer
	Cmd  *Command
	Argv [][]byte // the whole command, valid until the handler returns

	// ReadyKey is set when a blocked command is retried: it is the key that changed.
	ReadyKey []byte

	// Notes are what the handler has said about its keyspace notifications.
	Notes EventNotes

	Caller Caller

	scratch [32]byte
}

// A Caller is the client behind a Call.
type Caller interface {
	// MayReadAllKeys reports whether ACLs let the running command read keys that it did not name.
	MayReadAllKeys() bool
	// UsesLFU reports whether the eviction policy goes by frequency of use.
	UsesLFU() bool
	// CheckDatabase returns an error reply unless the server offers that database.
	CheckDatabase(db int) error
	// InScript reports whether a script has called the running command.
	InScript() bool
	// StreamBlockLimits returns stream-node-max-entries and stream-node-max-bytes.
	StreamBlockLimits() (entries, bytes int64)
}

// Scratch returns an empty buffer for formatting a number without allocating.
// What is appended to it is valid until the next call of Scratch.
func (c *Call) Scratch() []byte { return c.scratch[:0] }

// Now returns the transaction's time in Unix nanoseconds. It does not advance during a command.
func (c *Call) Now() int64 { return c.Tx.Now() }

// NowMilli returns Now in Unix milliseconds, the unit of deadlines.
func (c *Call) NowMilli() int64 { return c.Now() / 1e6 }

// BulkOrNull writes a value that may be missing.
func (c *Call) BulkOrNull(value []byte, found bool) {
	if found {
		c.Out.Bulk(value)
	} else {
		c.Out.Null()
	}
}

// TextField writes one name and string value of a map reply.
func (c *Call) TextField(name, value string) {
	c.Out.BulkString(name)
	c.Out.BulkString(value)
}

// IntField writes one name and integer value of a map reply.
func (c *Call) IntField(name string, value int64) {
	c.Out.BulkString(name)
	c.Out.Int(value)
}
