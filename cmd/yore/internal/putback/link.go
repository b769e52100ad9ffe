package putback

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/transfer"
)

const (
	pollInterval = 20 * time.Millisecond
	// stallTimeout is how long CatchUp waits for a replica that is getting nowhere.
	stallTimeout = 30 * time.Second
)

// A Link is a Yore and the server that its past is written to. The caller closes both.
type Link struct {
	yore, primary *transfer.Server
	dialect       dialect

	// Mismatch says why the server is not known to be the one that Yore follows. It is empty if it is.
	Mismatch string
	// Gaps are as of the last CatchUp.
	Gaps Gaps
}

// Connect checks that a server takes writes, and finds out whether Yore follows it.
func Connect(ctx context.Context, yore, primary *transfer.Server) (*Link, error) {
	if err := primary.Client(0).Ping(ctx).Err(); err != nil {
		return nil, primary.Failure(err)
	}
	replica, err := replicationOf(ctx, yore)
	if err != nil {
		return nil, err
	}
	l := &Link{yore: yore, primary: primary, dialect: dialectOf(ctx, primary), Gaps: replica.gaps()}
	switch target, err := replicationOf(ctx, primary); {
	case transfer.IsReply(err):
		l.Mismatch = fmt.Sprintf("there is no telling whether Yore follows it, because %v", err)
	case err != nil:
		return nil, err
	case target.isReplica():
		return nil, fmt.Errorf("the server at %s is a replica of %s: give --to the URL of the primary", primary.Addr(), target.primary())
	case !replica.isReplica() || inCluster(ctx, yore):
		l.Mismatch = fmt.Sprintf("the Yore at %s follows no server", yore.Addr())
	// The ID tells a server by any address. The address tells one that has restarted with a new ID.
	case !replica.sharesHistory(target) && replica.primary() != primary.Addr():
		l.Mismatch = fmt.Sprintf("the Yore at %s follows %s, and has another replication ID", yore.Addr(), replica.primary())
	}
	return l, nil
}

// Addr returns the primary's address.
func (l *Link) Addr() string { return l.primary.Addr() }

// PrimaryOf returns the address of the server that a Yore follows, or "" if it follows none or does not tell.
func PrimaryOf(ctx context.Context, yore *transfer.Server) string {
	r, err := replicationOf(ctx, yore)
	if err != nil || !r.isReplica() || inCluster(ctx, yore) { // there, a command finds the leader by itself
		return ""
	}
	return r.primary()
}

// inCluster is false for a server that does not tell.
func inCluster(ctx context.Context, s *transfer.Server) bool {
	fields, _ := s.Info(ctx, "cluster")
	return fields["cluster_enabled"] == "1"
}

// CatchUp waits until Yore has all that the primary has written by now. It tells progress what it
// is waiting for. With a Mismatch there is nothing to wait for.
func (l *Link) CatchUp(ctx context.Context, progress func(string)) error {
	if l.Mismatch != "" {
		return nil
	}
	goal, err := replicationOf(ctx, l.primary)
	if err != nil {
		return err
	}
	var last string
	for movedAt := time.Now(); ; time.Sleep(pollInterval) {
		replica, err := replicationOf(ctx, l.yore)
		if err != nil {
			return err
		}
		if !replica.sharesHistory(goal) { // a primary takes a new ID when it gets its first replica
			if goal, err = replicationOf(ctx, l.primary); err != nil {
				return err
			}
		}
		state := replica.behind(goal)
		switch {
		case state == "":
			l.Gaps = replica.gaps()
			return nil
		case state != last || replica.isCopying():
			last, movedAt = state, time.Now()
			progress("Waiting for Yore, which " + state)
		case time.Since(movedAt) > stallTimeout || replica["replica_stopped"] == "1":
			return fmt.Errorf("the Yore at %s %s, so it does not know what %s holds now: see its INFO replication and its log", l.yore.Addr(), state, l.Addr())
		}
	}
}

// A replication is the fields of INFO replication.
type replication map[string]string

func replicationOf(ctx context.Context, s *transfer.Server) (replication, error) {
	fields, err := s.Info(ctx, "replication")
	return fields, s.Failure(err)
}

func (r replication) isReplica() bool { return r["role"] == "slave" }
func (r replication) isCopying() bool { return r["master_sync_in_progress"] == "1" }
func (r replication) primary() string { return net.JoinHostPort(r["master_host"], r["master_port"]) }

func (r replication) sharesHistory(other replication) bool {
	return r["master_replid"] != "" && r["master_replid"] == other["master_replid"]
}

// number returns 0 for a field that is missing.
func (r replication) number(field string) int64 {
	n, _ := strconv.ParseInt(r[field], 10, 64)
	return n
}

// behind says how a replica falls short of a primary, or returns "" if it does not.
func (r replication) behind(goal replication) string {
	switch missing := goal.number("master_repl_offset") - r.number("slave_repl_offset"); {
	case r.isCopying():
		return "is taking a full copy"
	case r["master_link_status"] != "up" || !r.sharesHistory(goal):
		return "has no link to the primary"
	case missing > 0:
		return fmt.Sprintf("is %d bytes behind", missing)
	}
	return ""
}
