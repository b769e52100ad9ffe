package cluster

import (
	"context"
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

// A dataRequest asks another member for its log or for a full copy. Any member will do, since a
// member stores only commits that the shard has agreed on.
type dataRequest struct {
	group
	After   int64 `json:"after"`
	AtLeast int64 `json:"at_least"`         // the time that the data must reach
	Format  int   `json:"format,omitempty"` // the storage format of the folder that asks
	Epoch   int64 `json:"epoch,omitempty"`
}

const (
	logStream  peer.Stream[dataRequest] = "log"
	copyStream peer.Stream[dataRequest] = "copy"
)

func (n *Node) send(data func(context.Context, dataRequest, io.Writer) error) func(context.Context, dataRequest, io.Writer) error {
	return func(ctx context.Context, q dataRequest, w io.Writer) error {
		if err := n.mustBeInEpoch(q.group, q.Epoch); err != nil {
			return err
		}
		if n.Data.End() < q.AtLeast {
			return errors.New("it is behind too")
		}
		return data(ctx, q, formatGuard{n, q.Format, w})
	}
}

// catchUp returns when the data has reached a time, or the context has ended.
func (n *Node) catchUp(ctx context.Context, until int64, members []topology.Node) error {
	for round := 0; n.Data.End() < until; round++ {
		if round > 0 && !sleep(ctx, min(time.Duration(round)*watchInterval, time.Second)) {
			return context.Cause(ctx)
		}
		for _, from := range n.withLatest(members) {
			if from.ID == n.Self.ID || n.Data.End() >= until {
				continue
			}
			if err := n.Data.Writable(); err != nil {
				return err
			}
			// The other node's data may reach beyond a formatEntry that this one has yet to apply.
			if err := n.Data.RaiseFormat(n.clusterFormat()); err != nil {
				return err
			}
			q := dataRequest{n.group(), n.Data.End(), until, n.Data.Format(), n.epoch()}
			err := n.fetch(ctx, logStream, from, q, n.Data.ReceiveLog)
			if isRemoteError(err, replica.ErrNeedsCopy) {
				err = n.fetchCopy(ctx, from, q)
			}
			if err != nil && round%10 == 0 && ctx.Err() == nil {
				n.Log.Warn("cannot catch up from a node", "node", from.Addr(), "error", err)
			}
		}
	}
	return nil
}

// withLatest returns members, plus any other members of the shard that the node has since heard
// of.
func (n *Node) withLatest(members []topology.Node) []topology.Node {
	members = append([]topology.Node(nil), members...)
	if r := n.Report(); r.Map != nil && r.Map.Shard(r.Shard) != nil {
		for _, other := range r.Map.Shard(r.Shard).Nodes {
			if _, known := find(members, other.ID); !known {
				members = append(members, other)
			}
		}
	}
	return members
}

func (n *Node) fetchCopy(ctx context.Context, from topology.Node, q dataRequest) error {
	defer n.toCopy.Store(0)
	return n.fetch(ctx, copyStream, from, q, func(in io.Reader) error {
		return n.Data.ReceiveCopy(in, func(done, total int64) {
			n.copied.Store(done)
			if n.toCopy.Swap(total) == 0 {
				n.Log.Info("copying the shard's data and history", "from", from.Addr(), "bytes", total)
			}
		})
	})
}

func (n *Node) fetch(ctx context.Context, stream peer.Stream[dataRequest], from topology.Node, q dataRequest, receive func(io.Reader) error) error {
	from = n.lastSeen(from)
	var watching sync.WaitGroup
	defer watching.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var watched watchedReader
	watching.Go(func() { cancel(n.watchSender(ctx, from, &watched)) })

	in, err := stream.Open(ctx, n.network, from.PeerAddr(), q)
	if err != nil {
		return err
	}
	defer func() { _ = in.Close() }() // receive has reported any error that matters
	watched.in = in
	return receive(&watched)
}

// A watchedReader shows whether its user is waiting for bytes.
type watchedReader struct {
	in      io.Reader
	reads   atomic.Int64 // that have returned
	working atomic.Bool  // its user is busy with what it has read
}

func (w *watchedReader) Read(p []byte) (int, error) {
	w.working.Store(false)
	defer w.working.Store(true)
	defer w.reads.Add(1)
	return w.in.Read(p)
}

// watchSender returns why a node that sends nothing should be waited for no longer. The stream
// cannot tell, because a node whose disk hangs keeps its connections alive.
func (n *Node) watchSender(ctx context.Context, from topology.Node, w *watchedReader) error {
	var silent time.Duration
	for reads := int64(0); sleep(ctx, n.Timeout); reads = w.reads.Load() {
		if silent += n.Timeout; w.working.Load() || w.reads.Load() != reads {
			silent = 0
			continue
		}
		s, err := n.fetchStatus(ctx, from)
		switch {
		case w.reads.Load() != reads:
		case err != nil:
			return fmt.Errorf("it sends nothing, and does not answer: %w", err)
		case s.State.Error == errDiskHangs.Error():
			return errDiskHangs
		case silent >= maxStall:
			return fmt.Errorf("it has sent nothing for %v", maxStall)
		}
	}
	return nil
}
