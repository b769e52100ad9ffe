package engine

import (
	"context"
	"errors"
	"net"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/downstream"
	"github.com/yoredb/yore/server/internal/pubsub"
)

// This file joins the engine to the replicas that follow it.

const errNoReplicas command.Error = "NOREPLICAS Not enough good replicas to write."

// A ReplicaPeer is a Peer whose connection can carry a replica's stream.
type ReplicaPeer interface {
	// TakeOver delivers the replies so far, and returns the connection. Closing that ends the session.
	TakeOver() net.Conn
}

// CanServeReplica reports whether ServeReplica may be called.
func (s *Session) CanServeReplica() bool {
	_, ok := s.Peer.(ReplicaPeer)
	return ok
}

// ServeReplica makes the client a replica, and returns when its link has ended. So has the session by then.
func (s *Session) ServeReplica(r downstream.Request) {
	defer s.Stopwatch.discountSince(s.Stopwatch.readClock())
	s.replica.Store(true)
	s.engine.Primary.Serve(s.Peer.(ReplicaPeer).TakeOver(), r)
}

// PrimaryStatus is the status for a reply that reports the stream's offset. Outside a transaction,
// that offset covers every commit so far. Inside one, the stream cannot be waited for.
func (c *Call) PrimaryStatus() downstream.Status {
	if c.Tx == nil {
		c.Engine.Primary.AwaitStream()
	}
	return c.Engine.Primary.Status()
}

// forwardToReplicas is the Broker's Forward on a single server.
func (e *Engine) forwardToReplicas(m *pubsub.Message) {
	e.Primary.Publish(command.IfElse(m.Kind == pubsub.Shard, "SPUBLISH", "PUBLISH"), m.Channel, m.Payload)
}

// lacksReplicas reports whether min-replicas-to-write refuses a command. A transaction that EXEC
// has admitted runs to its end, and so does a script that has begun to write.
func (s *Session) lacksReplicas(cmd *command.Command, argv [][]byte) bool {
	c, e := &s.call, s.engine
	if e.Primary.Healthy() >= e.Settings().Serving.MinReplicas {
		return false
	}
	if c.Tx != nil && (c.admitted && !c.Scripts.inScript() || c.Tx.Changed()) {
		return false
	}
	return s.anyCommand(cmd, argv, isWrite)
}

func isWrite(cmd *command.Command, argv [][]byte) bool {
	return cmd.Has(command.Write) && (cmd.FullName == "forget" || changesData(cmd, argv))
}

// KeepOwnPosition stores where this server's own stream ends, for a primary that has just become a
// replica. If its new primary was its replica, it can then resume from there.
func (e *Engine) KeepOwnPosition() error {
	a := e.OpenApplier("")
	defer a.Close()
	// The applier notices other writes from its first transaction on.
	a.Advance(kv.Position{})
	if err := a.SavePosition(); err != nil {
		return err
	}
	at, streaming := e.Primary.Position()
	if !streaming {
		return nil
	}
	a.Advance(kv.Position{ID: at.ID, Offset: at.Offset})
	return errors.Join(a.SavePosition(), a.Wait())
}

// Failover starts to hand the role of primary over to a replica.
func (e *Engine) Failover(h downstream.Handover) error {
	return e.Primary.Failover(outgoingPrimary{e}, h)
}

// isFrozen reports whether a failover has fixed the end of the stream. A transaction that may write
// asks once it has its locks: its command began before the pause, and the new primary would never get it.
func (s *Session) isFrozen() bool { return s.engine.alerts.load()&frozen != 0 && s.applier == nil }

// outgoingPrimary implements downstream.Server.
type outgoingPrimary struct{ engine *Engine }

func (o outgoingPrimary) PauseWrites() { o.engine.pauseForFailover(true) }

func (o outgoingPrimary) Freeze() {
	o.engine.alerts.set(frozen, true)
	o.engine.store.SetReplica(true) // which waits for the transactions that are running
}

func (o outgoingPrimary) Resume() {
	o.engine.store.SetReplica(o.engine.IsReplica())
	o.engine.alerts.set(frozen, false)
	o.engine.pauseForFailover(false)
}

func (o outgoingPrimary) HandOver(ctx context.Context, host string, port int) error {
	return o.engine.Upstream.HandOver(ctx, settings.Primary{Host: host, Port: port})
}
