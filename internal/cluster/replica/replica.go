// Package replica is the interface between a data folder and whatever replicates it.
//
// A replica's log holds only commits that the shard has agreed on:
//
//	leader    store ──▶ Take ──▶ Raft ──▶ Apply ──▶ log ──▶ the commit watermark advances
//	follower                     Raft ──▶ Apply ──▶ log ──▶ store
//
// Commit times only rise, so the time of its last commit is all the position that a
// log needs. Whatever is applied twice is skipped the second time.
package replica

import (
	"context"
	"errors"
	"io"
)

var (
	// ErrFollowing refuses a write, before it has changed anything.
	ErrFollowing = errors.New("this node is not the leader")
	// ErrDropped is the outcome of a commit that no other node ever saw.
	ErrDropped = errors.New("this node stopped leading before the write was sent to others")
	// ErrInDoubt is the outcome of a commit that the next leader may or may not have.
	ErrInDoubt = errors.New("the outcome of this write is unknown: this node stopped leading before a majority confirmed it")
	// ErrBehind refuses a batch that does not follow on from the log.
	ErrBehind = errors.New("the log lacks earlier commits")
	// ErrNeedsCopy says that a stretch of the log cannot be applied alone.
	ErrNeedsCopy = errors.New("only a full copy can bring that log up to date")
	// ErrLoading refuses a read while the folder is being replaced by a copy.
	ErrLoading = errors.New("this node is loading a copy of its shard's data")
)

// A Link makes a folder a replica. Opening the folder fills it in.
type Link struct {
	Log
	Migrator
	Backup Backup // nil if the node has none
}

// A Log is a replica's folder and memory. It starts out following.
type Log interface {
	// End returns the time of the last commit.
	End() int64
	// LastChange returns the time of the last commit that had effects.
	LastChange() int64
	// Pristine reports whether it has never held a key or a library.
	Pristine() bool
	// Restored reports whether the folder has been restored from a copy, until ClearRestored. Raft's
	// files may then lack votes that the node has cast, and entries that it has acknowledged.
	Restored() bool
	ClearRestored() error
	// RestoredShard returns nil unless a restore from a store has made the folder, for a shard.
	RestoredShard() (*RestoredShard, error)
	// SkippedTo returns the version above which this replica, as the leader, would make new ones.
	SkippedTo() uint64
	// SkipVersionsTo durably raises that version, unless it is that high already.
	SkipVersionsTo(above uint64) error
	// Sync makes all that has been applied durable.
	Sync() error
	// Writable returns why nothing can be applied, if that is so.
	Writable() error
	// AwaitWrites returns when the writes and syncs that Apply would now wait for have ended.
	AwaitWrites()
	// TryWrite is AwaitWrites, followed by a small write and a sync that change nothing.
	TryWrite() error
	// Format returns the folder's storage format. It does not wait.
	Format() int
	// RaiseFormat durably raises the folder's storage format, unless it is that high already.
	// Every node of the cluster must be able to read the new format.
	RaiseFormat(to int) error

	// Lead lets the store commit. All that earlier leaders committed must have been applied.
	Lead(term uint64)
	// Ready signals that Take may have a new batch.
	Ready() <-chan struct{}
	// Take returns the commits made since the last call, as one batch, or nil.
	Take() []byte
	// Seal makes an empty commit at the present, if the replica leads and can write. If after is up to
	// a second ahead, the clock moves forward to it first. Seal does not wait for the commit.
	Seal(after int64)
	// Drain waits for every commit so far, and returns the commit watermark.
	Drain() int64
	// Yield refuses further writes, and returns when every commit so far is covered by the commit
	// watermark or has been discarded. Transactions that are running finish first.
	Yield()
	// StepDown discards the commits above the commit watermark, and goes back to following.
	StepDown()
	// Quiesce returns when every transaction that was running has ended.
	Quiesce()

	// Apply appends a batch that was taken in a term and committed by Raft, and returns the time
	// of the batch's last commit. If this replica is leading in a different term, it stops
	// leading. With ErrBehind, the time returned is the one that the log must reach first.
	//
	// A large batch may come in pieces, of which the first has its header. Unless it returns
	// ErrBehind, Apply may clear the list of them, so that each is freed once it has been applied.
	Apply(term uint64, pieces ...[]byte) (int64, error)
	// Has reports whether the log already holds all of the batch that starts with some bytes. If
	// so, Apply needs no more than those bytes.
	Has(start []byte) bool

	// SendLog writes the commits after a time, for ReceiveLog. It may stop with ErrNeedsCopy.
	SendLog(ctx context.Context, after int64, w io.Writer) error
	ReceiveLog(r io.Reader) error
	// SendCopy writes all of the history, for ReceiveCopy to replace its replica's history with.
	SendCopy(ctx context.Context, w io.Writer) error
	ReceiveCopy(r io.Reader, progress func(done, total int64)) error
	// Clear removes all data and history.
	Clear() error

	// Forgets counts the keys that have been forgotten. The erasure of each is reported as
	// pending until Scrubbed is called with a count that covers it, meaning that Raft's files no
	// longer hold it.
	Forgets() uint64
	Scrubbed(forgets uint64)
}
