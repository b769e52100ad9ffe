package cluster

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// The target's leader drives a move. Each line below is committed in that shard's Raft log:
//
//	source                     target
//	                           pieces: the ranges' history, and then their recent commits
//	Pause    ─┐
//	          │ commands       pieces: the rest
//	          │ on the ranges  the commit that imports the ranges
//	          │ wait           Gain
//	Lose     ─┘
//	the commits that remove the ranges
//	EndMove
//
// Before Pause, a move can be withdrawn. After Pause it must finish: if a leader changes, the
// move starts again from the top and skips the steps that are done.

const (
	receiveRPC  leaderRPC[topology.Move, none] = "receive"
	releaseRPC  leaderRPC[handOver, none]      = "release"
	withdrawRPC leaderRPC[topology.Move, none] = "withdraw"

	roundStream peer.Stream[envelope[round]] = "ship"
)

// A round asks for the pieces of a migration stream up to the present. In the reply, each piece
// follows its length in 4 bytes.
type round struct {
	Move    topology.Move `json:"move"`
	Attempt string        `json:"ticket"` // tells this attempt at the move from others
	First   bool          `json:"first"`
	Last    bool          `json:"last"`             // pause the ranges first
	Format  int           `json:"format,omitempty"` // the storage format of the target
}

// A handOver tells a move's source that the target has gained the ranges.
type handOver struct {
	topology.Move
	Gained int64 `json:"gained,omitempty"` // by the target's clock; a release of format 1 does not send it
}

const (
	// The ranges are paused once a round has been this quick, or there have been this many.
	quickRound = 30 * time.Millisecond
	maxRounds  = 10

	maxPiece = 4 << 20
)

// moves is a leader's state for the moves into and out of its shard.
type moves struct {
	receiveMu     sync.Mutex
	receivingFrom atomic.Int64           // the source of the move that holds receiveMu, or 0
	settleErr     atomic.Pointer[string] // see slotTrouble

	sendMu   sync.Mutex // guards the rest
	stream   replica.MigrationStream
	attempt  string
	pausedAt time.Time
}

func (m *moves) close() {
	m.sendMu.Lock()
	defer m.sendMu.Unlock()
	m.closeStream()
}

func (m *moves) closeStream() {
	if m.stream != nil {
		m.stream.Close()
	}
	m.stream, m.attempt = nil, ""
}

var errMoveOver = errors.New("that move is over")

func (r *LeaderTerm) isCurrent(move topology.Move) bool {
	current := currentMove(r.node.currentMap())
	return current != nil && current.ID == move.ID
}

// receive runs a move into this shard, from the first round to the source's release.
func (r *LeaderTerm) receive(move topology.Move) (none, error) {
	r.moves.receiveMu.Lock()
	defer r.moves.receiveMu.Unlock()
	r.moves.receivingFrom.Store(int64(move.From))
	defer r.moves.receivingFrom.Store(0)
	n := r.node
	if !r.isCurrent(move) {
		return none{}, errMoveOver
	}
	if r.meta.Load().Unsettled {
		return none{}, errUnsettled
	}
	if !n.Data.Imported(move.ID) {
		q := round{Move: move, Attempt: randomID(), First: true, Format: n.Data.Format()}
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
	if err := r.changeMeta(metaChange{Gain: move.Ranges}); err != nil {
		return none{}, err
	}
	gained := n.Data.End()
	n.Data.Seal(gained) // see backup.go
	return releaseRPC.call(r.ctx, n, move.From, handOver{move, gained})
}

// fetchRound proposes the pieces of one round.
func (r *LeaderTerm) fetchRound(q round) error {
	var failed error // once pieces have come, a round cannot simply be asked for again
	err := r.node.withLeader(r.ctx, q.Move.From, func(ctx context.Context, addr string, m *topology.Map) error {
		stream, err := roundStream.Open(ctx, r.node.network, addr, envelope[round]{group{m.Cluster, q.Move.From}, m, q, r.node.selfInfo()})
		if err != nil {
			return err
		}
		defer func() { _ = stream.Close() }() // reading has reported any error that matters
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
		if err := r.propose(migrationEntry, piece); err != nil {
			return err
		}
	}
	return errMoveOver
}

// dropCancelledImport drops the pending import of a move that was cancelled.
func (r *LeaderTerm) dropCancelledImport() error {
	if !r.moves.receiveMu.TryLock() {
		return nil
	}
	defer r.moves.receiveMu.Unlock()
	if move := currentMove(r.node.currentMap()); r.node.Data.HasPending() && (move == nil || move.To != r.placement.Shard) {
		return r.changeMeta(metaChange{DropPending: true})
	}
	return nil
}

func (n *Node) sendRoundOnRequest(ctx context.Context, q envelope[round], w io.Writer) error {
	r, err := n.leaderTermFor(q.group, q.Map, q.From)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(r.ctx, cancel)()
	r.moves.sendMu.Lock()
	defer r.moves.sendMu.Unlock()
	if err = r.sendRound(ctx, q.Body, formatGuard{n, q.Body.Format, w}); err != nil || q.Body.Last {
		r.moves.closeStream()
	}
	return err
}

// sendRound writes the pieces of one round. The caller holds r.moves.sendMu.
func (r *LeaderTerm) sendRound(ctx context.Context, q round, w io.Writer) (err error) {
	m, data := &r.moves, r.node.Data
	switch c := r.meta.Load(); {
	case r.ctx.Err() != nil:
		return errNotLeading
	case c.Unsettled:
		return errUnsettled
	case q.Move.ID <= c.LastMove || c.Owned.Intersect(q.Move.Ranges) != q.Move.Ranges:
		return errMoveOver
	case q.First:
		m.closeStream()
		if m.stream, err = data.Export(q.Move.ID, q.Move.Ranges); err != nil {
			return err
		}
		m.attempt = q.Attempt
	case q.Attempt != m.attempt:
		return replica.ErrRestartMigration
	}
	if q.Last {
		m.pausedAt = time.Now()
		if err := r.changeMeta(metaChange{Pause: &q.Move}); err != nil {
			return err
		}
		data.Quiesce() // a transaction that starts after this sees the new routing state
		if err := m.stream.End(); err != nil {
			return err
		}
	}
	for {
		piece, caughtUp, err := m.stream.Next(ctx)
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
func (r *LeaderTerm) release(move handOver) (none, error) {
	m := &r.moves
	m.sendMu.Lock()
	defer m.sendMu.Unlock()
	if r.meta.Load().LastMove >= move.ID {
		return none{}, nil
	}
	r.node.Data.Seal(move.Gained) // see backup.go
	r.node.Data.Drain()
	if err := r.changeMeta(metaChange{Lose: move.Ranges}); err != nil {
		return none{}, err
	}
	attrs := []any{"slots", move.Ranges.String(), "to", move.To}
	if !m.pausedAt.IsZero() {
		attrs, m.pausedAt = append(attrs, "paused", time.Since(m.pausedAt)), time.Time{}
	}
	r.node.Log.Info("handed over slots", attrs...)
	if err := r.node.Data.Remove(move.Ranges); err != nil {
		return none{}, err
	}
	return none{}, r.changeMeta(metaChange{EndMove: move.ID})
}

// withdraw cancels a move out of this shard, so that it can never pause its ranges. It fails if
// the ranges are already paused.
func (r *LeaderTerm) withdraw(move topology.Move) (none, error) {
	m := &r.moves
	m.sendMu.Lock()
	defer m.sendMu.Unlock()
	if c := r.meta.Load(); c.Unsettled {
		return none{}, errUnsettled
	} else if c.Leaving != nil || c.Owned.Intersect(move.Ranges) != move.Ranges {
		return none{}, fmt.Errorf("slots %v are being handed over, which must finish first: see that shard %d has a leader, and try again", move.Ranges, move.To)
	}
	m.closeStream()
	return none{}, r.changeMeta(metaChange{EndMove: move.ID})
}
