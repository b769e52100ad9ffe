package engine

import (
	"context"
	"time"

	"github.com/yoredb/yore/internal/types/history"
)

// A clientContext ends a long read of the past when its client has left. It is polled, and
// has no channel.
type clientContext struct {
	context.Context
	peer  Peer
	since time.Time // the first poll
}

// halfCloseGrace is how long a read runs before a closed socket counts as leaving. A
// client that has only finished sending, as nc does, still gets a quick answer.
const halfCloseGrace = time.Second

func (p *clientContext) Err() error {
	if p.since.IsZero() {
		p.since = time.Now()
	}
	if p.peer.Closing() || time.Since(p.since) > halfCloseGrace && p.peer.Left() {
		return context.Canceled
	}
	return nil
}

// ClientContext returns a context that is cancelled when the client leaves. Only its Err
// method tells: it has no Done channel. Inside a transaction it keeps reads from waiting for the backup.
func (c *Call) ClientContext() context.Context {
	ctx := context.Background()
	if c.Tx != nil {
		ctx = history.Locked(ctx)
	}
	return &clientContext{Context: ctx, peer: c.Session.Peer}
}
