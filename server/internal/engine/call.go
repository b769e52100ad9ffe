package engine

import (
	"strings"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
)

// A Call is a command.Call together with its session and server. Only handlers
// that are wrapped in WithSession see one.
type Call struct {
	command.Call
	Session *Session
	Engine  *Engine

	outer    *kv.Request  // the request that Tx was started with
	body     func() error // what runs inside Tx
	admitted bool         // the limits have already been checked for every nested command

	Permissions Permissions
	Scripts     Scripts
}

// A Handler is a command.Handler that needs the session or the server.
type Handler func(c *Call, args [][]byte) error

// WithSession adapts a handler for an entry of the command table.
func WithSession(run Handler) command.Handler {
	return func(c *command.Call, args [][]byte) error { return run(c.Caller.(*Call), args) }
}

// init binds the call to its session. It must not be copied afterwards.
func (c *Call) init(s *Session, out *resp.Writer) {
	c.Out, c.Caller = out, c
	c.Session, c.Engine = s, s.engine
	c.Permissions.call, c.Scripts.call = c, c
}

// Now returns the store's time, which stands still inside a transaction.
func (c *Call) Now() int64 {
	if c.Tx != nil {
		return c.Tx.Now()
	}
	return c.Engine.store.Tick()
}

// OutsideTx runs fn, which takes the store's locks: at once if no transaction
// is running, and otherwise when that has ended.
func (c *Call) OutsideTx(fn func()) {
	if c.Tx == nil {
		fn()
	} else {
		c.Session.afterTx = append(c.Session.afterTx, fn)
	}
}

// UsesLFU implements command.Caller.
func (c *Call) UsesLFU() bool {
	return strings.HasSuffix(c.Engine.Settings().MaxMemoryPolicy, "-lfu")
}

// InScript implements command.Caller.
func (c *Call) InScript() bool { return c.Scripts.inScript() }

// StreamBlockLimits implements command.Caller.
func (c *Call) StreamBlockLimits() (entries, bytes int64) {
	s := c.Engine.Settings()
	return s.StreamNodeMaxEntries, s.StreamNodeMaxBytes
}
