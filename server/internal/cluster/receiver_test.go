package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/server/internal/cluster/raftdir"
)

// A transcript is a state machine that lists the entries it has applied.
type transcript struct{ text string }

func (s *transcript) Apply(e *raft.Log) any               { s.text += string(e.Data); return nil }
func (s *transcript) Snapshot() (raft.FSMSnapshot, error) { return &transcript{s.text}, nil }
func (*transcript) Release()                              {}

func (s *transcript) Persist(sink raft.SnapshotSink) error {
	_, err := io.WriteString(sink, s.text)
	return err
}

func (s *transcript) Restore(from io.ReadCloser) error {
	text, err := io.ReadAll(from)
	s.text = string(text)
	return err
}

// A follower is a real Raft behind a receiver, and the test plays its leaders. A leader's log is
// written as one digit for each entry, which is that entry's term and its data: "1122".
type follower struct {
	t       *testing.T
	dir     *raftdir.Dir
	raft    *raft.Raft
	leader  *raft.InmemTransport
	stopped chan error // gets the receiver's result
	stop    func()
}

var leaderHeader = raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte("leader"), Addr: []byte("leader")}

func newFollower(t *testing.T) *follower {
	f := &follower{t: t}
	var err error
	f.dir, err = raftdir.Open(vfs.NewMem(), "")
	must(f.t, err)
	f.start()
	t.Cleanup(func() { f.stop() })
	return f
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (f *follower) start() {
	_, own := raft.NewInmemTransport("follower")
	_, f.leader = raft.NewInmemTransportWithTimeout("leader", time.Minute)
	f.leader.Connect("follower", own)
	config := raft.DefaultConfig()
	config.LocalID, config.LogOutput, config.TrailingLogs = "follower", io.Discard, 0
	must(f.t, f.dir.DeleteConflictingLog())
	transport := newReceiver(own, f.dir)
	var err error
	f.raft, err = raft.NewRaft(config, new(transcript), f.dir, f.dir, f.dir.Snapshots(), transport)
	must(f.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error, 1)
	go func() {
		defer close(stopped)
		stopped <- transport.run(ctx)
	}()
	f.stopped, f.stop = stopped, func() {
		cancel()
		<-stopped //nolint:errcheck // it ends because it was cancelled
		must(f.t, f.raft.Shutdown().Error())
	}
}

func termAt(log string, index int) uint64 {
	if index == 0 {
		return 0
	}
	return uint64(log[index-1] - '0')
}

// sendEntries sends the entries after prev, up to last, in the term of the log's last entry.
func (f *follower) sendEntries(log string, prev, last, commit int) bool {
	f.t.Helper()
	req := raft.AppendEntriesRequest{
		RPCHeader: leaderHeader, Term: termAt(log, len(log)),
		PrevLogEntry: uint64(prev), PrevLogTerm: termAt(log, prev), LeaderCommitIndex: uint64(commit),
	}
	for i := prev + 1; i <= last; i++ {
		req.Entries = append(req.Entries, &raft.Log{Index: uint64(i), Term: termAt(log, i), Data: []byte(log[i-1 : i])})
	}
	var resp raft.AppendEntriesResponse
	must(f.t, f.leader.AppendEntries("follower", "follower", &req, &resp))
	return resp.Success
}

func (f *follower) sendSnapshot(log string, index int) bool {
	f.t.Helper()
	req := raft.InstallSnapshotRequest{
		RPCHeader: leaderHeader, SnapshotVersion: 1, Term: termAt(log, len(log)),
		LastLogIndex: uint64(index), LastLogTerm: termAt(log, index), Size: int64(index),
		Configuration: raft.EncodeConfiguration(raft.Configuration{}),
	}
	var resp raft.InstallSnapshotResponse
	data := strings.NewReader(log[:index])
	must(f.t, f.leader.InstallSnapshot("follower", "follower", &req, &resp, data))
	if data.Len() > 0 {
		f.t.Error("the snapshot was left unread on the connection")
	}
	return resp.Success
}

func (f *follower) accepts(ok bool) {
	f.t.Helper()
	if !ok {
		f.t.Fatal("the follower refused")
	}
}

// compact takes a snapshot of all that is committed, deletes those entries, and checks the snapshot.
func (f *follower) compact(want string) {
	f.t.Helper()
	for f.dir.SnapshotIndex() < f.raft.AppliedIndex() { // the state machine runs behind Raft
		if err := f.raft.Snapshot().Error(); !errors.Is(err, raft.ErrNothingNewToSnapshot) {
			must(f.t, err)
		}
	}
	list, err := f.dir.Snapshots().List()
	must(f.t, err)
	_, from, err := f.dir.Snapshots().Open(list[0].ID)
	must(f.t, err)
	var got transcript
	if must(f.t, got.Restore(from)); got.text != want {
		f.t.Fatalf("the follower has applied %q, want %q", got.text, want)
	}
}

func (f *follower) wantLastIndex(want uint64) {
	f.t.Helper()
	if got, err := f.dir.LastIndex(); got != want || err != nil {
		f.t.Fatalf("the log ends at %d, %v; want %d", got, err, want)
	}
}

func TestAFollowerTakesEntriesFromAnyPointOfItsLogOrSnapshot(t *testing.T) {
	const log = "111111"
	for prev := range 6 {
		for last := prev; last <= len(log); last++ {
			t.Run(fmt.Sprint(prev, " to ", last), func(t *testing.T) {
				f := newFollower(t)
				f.accepts(f.sendEntries(log, 0, 5, 3))
				f.compact("111")
				f.accepts(f.sendEntries(log, prev, last, 3))
				f.accepts(f.sendEntries(log, max(last, 5), 6, 6))
				f.compact(log)
			})
		}
	}
}

func TestASnapshotThatArrivesLateLeavesAcknowledgedEntries(t *testing.T) {
	const log = "111111"
	for index := 1; index <= 5; index++ {
		t.Run(fmt.Sprint(index), func(t *testing.T) {
			f := newFollower(t)
			f.accepts(f.sendSnapshot(log, 3))
			f.accepts(f.sendEntries(log, 3, 5, 3))
			f.accepts(f.sendSnapshot(log, index))
			f.wantLastIndex(5)
			f.accepts(f.sendEntries(log, index, 6, 6))
			f.compact(log)
		})
	}
}

func TestASnapshotReplacesALogThatConflicts(t *testing.T) {
	const old, log = "11111", "1122222"
	for index := 3; index <= 6; index++ {
		t.Run(fmt.Sprint(index), func(t *testing.T) {
			f := newFollower(t)
			f.accepts(f.sendEntries(old, 0, 5, 2))
			f.accepts(f.sendSnapshot(log, index))
			f.wantLastIndex(0)
			if index <= len(old) {
				if err := <-f.stopped; !errors.Is(err, errLogReplaced) {
					t.Fatalf("the receiver ended with %v", err)
				}
				f.stop()
				f.start()
			}
			f.accepts(f.sendEntries(log, index, 7, 7))
			f.compact(log)
		})
	}
}

func TestAStopDuringAnInstallLeavesNoConflictingEntries(t *testing.T) {
	for log, wantLast := range map[string]uint64{"112222": 0, "111112": 5} {
		t.Run(log, func(t *testing.T) {
			f := newFollower(t)
			f.accepts(f.sendEntries("11111", 0, 5, 2))
			f.stop()
			sink, err := f.dir.Snapshots().Create(1, 4, termAt(log, 4), raft.Configuration{}, 0, nil)
			must(f.t, err)
			must(f.t, errors.Join((&transcript{log[:4]}).Persist(sink), sink.Close()))
			f.start()
			f.wantLastIndex(wantLast)
			f.accepts(f.sendEntries(log, 4, 6, 6))
			f.compact(log)
		})
	}
}

func TestAFollowerCommitsOnlyEntriesThatMatch(t *testing.T) {
	const old, log = "11111", "11122"
	f := newFollower(t)
	f.accepts(f.sendEntries(old, 0, 5, 3))
	f.compact("111")
	f.accepts(f.sendEntries(log, 1, 3, 5))
	f.accepts(f.sendSnapshot(log, 2))
	f.compact("111")
	if f.sendEntries(log, 4, 5, 5) {
		t.Fatal("the follower took an entry after one that conflicts")
	}
	f.accepts(f.sendEntries(log, 3, 5, 5))
	f.compact(log)
}

func TestAFollowerRefusesAnEarlierLeader(t *testing.T) {
	const old, log = "111111", "1122"
	f := newFollower(t)
	f.accepts(f.sendEntries(log, 0, 4, 3))
	f.compact("112")
	for index := 1; index <= 5; index++ {
		if f.sendEntries(old, index, 6, 2) || f.sendSnapshot(old, index) {
			t.Fatalf("the follower followed an earlier leader from index %d", index)
		}
	}
	f.accepts(f.sendEntries(log, 4, 4, 4))
	f.compact(log)
}
