package cluster

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// The target's leader drives a move. Each line is agreed on in that shard's Raft log:
//
//	source                     target
//	                           cargo: the ranges' history, and then their recent commits
//	Pause    ─┐
//	          │ commands       cargo: the rest
//	          │ on the ranges  the commit of their arrival
//	          │ wait           Gain
//	Lose     ─┘
//	the commits of their departure
//	EndMove
//
// Before Pause a move can be withdrawn. After it the only way is on: whoever leads next
// starts again from the top, and skips what has been done.

const (
	receiveDuty  duty[topology.Move, none] = "receive"
	releaseDuty  duty[topology.Move, none] = "release"
	withdrawDuty duty[topology.Move, none] = "withdraw"

	shipStream peer.Stream[errand[round]] = "ship"
)

// A round asks for a shipment's pieces up to the present, each behind its length in 4 bytes.
type round struct {
	Move   topology.Move `json:"move"`
	Ticket string        `json:"ticket"` // tells this attempt at the move from others
	First  bool          `json:"first"`
	Last   bool          `json:"last"` // pause the ranges first
}

const (
	// The ranges are paused once a round has been this quick, or there have been this many.
	quickRound = 30 * time.Millisecond
	maxRounds  = 10

	maxPiece = 4 << 20
)

// moves is a reign's part in them.
type moves struct {
	receiving sync.Mutex

	sending  sync.Mutex // guards the rest
	shipment replica.MigrationStream
	ticket   string
	pausedAt time.Time
}

func (m *moves) close() {
	m.sending.Lock()
	defer m.sending.Unlock()
	m.dropShipment()
}

func (m *moves) dropShipment() {
	if m.shipment != nil {
		m.shipment.Close()
	}
	m.shipment, m.ticket = nil, ""
}

var errMoveOver = errors.New("that move is over")

func (r *LeaderTerm) isCurrent(move topology.Move) bool {
	current := currentMove(r.node.currentMap())
	return current != nil && current.ID == move.ID
}

// receive makes a move into this shard.
func (r *LeaderTerm) receive(move topology.Move) (none, error) {
	r.moves.receiving.Lock()
	defer r.moves.receiving.Unlock()
	n := r.node
	if !r.isCurrent(move) {
		return none{}, errMoveOver
	}
	if !n.Data.Imported(move.ID) {
		q := round{Move: move, Ticket: randomID(), First: true}
		for rounds := 1; ; rounds++ {
			began := time.Now()
			if err := r.fetchRound(q); err != nil {
				return none{}, fmt.Errorf("cannot fetch slots %v from shard %d: %w", move.Ranges, move.From, err)
			}
			if q.Last {
				break
			}
			q.First, q.Last = false, time.Since(began) < quickRound || rounds == maxRounds
		}
		if err := n.Data.Import(move.ID); err != nil {
			return none{}, err
		}
	}
	if err := r.amend(amendment{Gain: move.Ranges}); err != nil {
		return none{}, err
	}
	return releaseDuty.ask(r.ctx, n, move.From, move)
}

// fetchRound proposes the pieces of one round.
func (r *LeaderTerm) fetchRound(q round) error {
	var failed error // once pieces have come, a round cannot simply be asked for again
	err := r.node.withLeader(r.ctx, q.Move.From, func(ctx context.Context, addr string, m *topology.Map) error {
		stream, err := shipStream.Open(ctx, r.node.network, addr, errand[round]{group{m.Cluster, q.Move.From}, m, q})
		if err != nil {
			return err
		}
		defer func() { _ = stream.Close() }() // reading has told all that matters
		failed = r.proposePieces(bufio.NewReader(stream), q.Move)
		return nil
	})
	return errors.Join(err, failed)
}

func (r *LeaderTerm) proposePieces(in io.Reader, move topology.Move) error {
	for r.isCurrent(move) {
		var size uint32
		if err := binary.Read(in, binary.LittleEndian, &size); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if size > maxPiece {
			return fmt.Errorf("a piece of %d bytes is too large", size)
		}
		piece := make([]byte, size)
		if _, err := io.ReadFull(in, piece); err != nil {
			return err
		}
		if err := r.propose(cargo, piece); err != nil {
			return err
		}
	}
	return errMoveOver
}

// dropStrayCargo ends the staging of a move that was cancelled.
func (r *LeaderTerm) dropStrayCargo() error {
	if !r.moves.receiving.TryLock() {
		return nil
	}
	defer r.moves.receiving.Unlock()
	if move := currentMove(r.node.currentMap()); r.node.Data.HasPending() && (move == nil || move.To != r.place.Shard) {
		return r.amend(amendment{Unstage: true})
	}
	return nil
}

func (n *Node) shipOnRequest(ctx context.Context, q errand[round], w io.Writer) error {
	r, err := n.reignFor(q.group, q.Map)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(r.ctx, cancel)()
	r.moves.sending.Lock()
	defer r.moves.sending.Unlock()
	if err = r.ship(ctx, q.Body, w); err != nil || q.Body.Last {
		r.moves.dropShipment()
	}
	return err
}

// ship needs r.moves.sending.
func (r *LeaderTerm) ship(ctx context.Context, q round, w io.Writer) (err error) {
	m, data := &r.moves, r.node.Data
	switch c := r.charter.Load(); {
	case r.ctx.Err() != nil:
		return errNotLeading
	case q.Move.ID <= c.LastMove || c.Owned.Intersect(q.Move.Ranges) != q.Move.Ranges:
		return errMoveOver
	case q.First:
		m.dropShipment()
		if m.shipment, err = data.Export(q.Move.ID, q.Move.Ranges); err != nil {
			return err
		}
		m.ticket = q.Ticket
	case q.Ticket != m.ticket:
		return replica.ErrRestartMigration
	}
	if q.Last {
		m.pausedAt = time.Now()
		if err := r.amend(amendment{Pause: &q.Move}); err != nil {
			return err
		}
		data.Quiesce() // a transaction that starts after this finds the new standing
		if err := m.shipment.End(); err != nil {
			return err
		}
	}
	for {
		piece, caughtUp, err := m.shipment.Next(ctx)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil && piece != nil {
			_, err = w.Write(append(binary.LittleEndian.AppendUint32(nil, uint32(len(piece))), piece...))
		}
		if err != nil || caughtUp && !q.Last {
			return err
		}
	}
}

// release gives up ranges that their target has gained.
func (r *LeaderTerm) release(move topology.Move) (none, error) {
	m := &r.moves
	m.sending.Lock()
	defer m.sending.Unlock()
	if r.charter.Load().LastMove >= move.ID {
		return none{}, nil
	}
	if err := r.amend(amendment{Lose: move.Ranges}); err != nil {
		return none{}, err
	}
	facts := []any{"slots", move.Ranges.String(), "to", move.To}
	if !m.pausedAt.IsZero() {
		facts, m.pausedAt = append(facts, "paused", time.Since(m.pausedAt)), time.Time{}
	}
	r.node.Log.Info("handed over slots", facts...)
	if err := r.node.Data.Remove(move.Ranges); err != nil {
		return none{}, err
	}
	return none{}, r.amend(amendment{EndMove: move.ID})
}

// withdraw sees to it that a move out of this shard never pauses its ranges.
func (r *LeaderTerm) withdraw(move topology.Move) (none, error) {
	m := &r.moves
	m.sending.Lock()
	defer m.sending.Unlock()
	if c := r.charter.Load(); c.Leaving != nil || c.Owned.Intersect(move.Ranges) != move.Ranges {
		return none{}, fmt.Errorf("slots %v are being handed over, which must finish first: see that shard %d has a leader, and try again", move.Ranges, move.To)
	}
	m.dropShipment()
	return none{}, r.amend(amendment{EndMove: move.ID})
}
