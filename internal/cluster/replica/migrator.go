package replica

import (
	"context"
	"errors"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
)

var (
	// ErrRestartMigration ends a migration stream that can no longer be finished, as when one of
	// its keys is forgotten. The move must start again with a new stream. The target's files keep
	// what was sent until the new stream's first piece arrives, or DropPending is called.
	ErrRestartMigration = errors.New("the shipment must start again")
	// ErrNotReceived refuses a piece that does not follow the previous one, and the Import of a
	// move whose last piece this process has not received.
	ErrNotReceived = errors.New("the move has not been staged from its start")
)

// A Migrator moves ranges of slots, with their history, from one shard's store to another's:
//
//	source leader         every target replica    target leader
//	Export, Next… ──────▶ Receive…
//	(the ranges pause)
//	End, Next…    ──────▶ Receive…                Import
//	                                              (the ranges are served again)
//	Remove
//
// From before End until Remove has returned, the source must run nothing that writes to the
// ranges (FLUSHALL, SWAPDB, REWIND and LOAD do). Nor may it send a page of CHANGES that covers
// them, because the page's cursor could be later than changes that the target has yet to make.
//
// Moves are numbered from 1. A target receives one move at a time, in rising order.
type Migrator interface {
	// Export starts to read the ranges' retained history. The stream must be closed.
	Export(move int64, ranges slot.Set) (MigrationStream, error)

	// Receive adds a stream's pieces, in order, to the pending import. A first piece drops any
	// earlier pending import, and the last piece makes the files durable. Pieces of a move that
	// has been imported are ignored. Receive, DropPending, HasPending and Imported take none of
	// the store's locks.
	Receive(piece []byte) error
	// DropPending drops the pending import: the pieces that were received and not imported.
	DropPending() error
	// HasPending reports whether there is a pending import, even one from before a restart.
	HasPending() bool

	// Import commits the pending import, at a time after its stream's end, and waits for the
	// commit watermark. It does nothing if the move has been imported. It must not run at the
	// same time as DropPending or the Receive of a first piece. If this shard owned the ranges
	// before, their Remove must have returned.
	Import(move int64) error
	// Imported reports whether the commit watermark covers the import of that move, or of a later
	// one.
	Imported(move int64) bool

	// Remove deletes the ranges' keys from memory, hides their history, and waits for the commit
	// watermark. The files are erased in the background. If Remove fails, or the process ends, it
	// must be called again. For ranges that have been removed it does nothing.
	Remove(ranges slot.Set) error

	// EmptyStream returns the only piece of a stream that brings some ranges with no keys and no history.
	EmptyStream(move int64, ranges slot.Set) []byte
	// RangeStates returns when each range was last imported and removed, or nil while memory is reloaded.
	RangeStates() *commit.RangeStates
	// SetOwned says which ranges the shard owns, or nil if there is no shard. Snapshots record them, so
	// that a cluster can be restored from its snapshots.
	SetOwned(ranges *slot.Set)
	// Owned returns the ranges that were last set, or else those of the newest snapshot, or nil.
	Owned() *slot.Set

	// KeyCounts counts the live keys of each range, in all databases. Like KeysInSlot it
	// looks at every key, a 64th of the store at a time.
	KeyCounts() ([slot.Ranges]int64, error)
	// KeysInSlot returns up to limit live keys of a slot in database 0, and how many it has.
	KeysInSlot(slot, limit int) (keys [][]byte, count int64, err error)
}

// A MigrationStream is the history of some ranges, in pieces. It is for one goroutine.
type MigrationStream interface {
	// Next returns the next piece, of 1 MB at most, which the caller may keep. It never waits for
	// commits: caughtUp says that everything up to the commit watermark has been returned, and
	// the piece is then nil if there was nothing new. After End, Next returns the remaining
	// pieces and then io.EOF. Any error but the context's is final.
	Next(ctx context.Context) (piece []byte, caughtUp bool, err error)
	// End fixes the time up to which the history moves, and waits for the commit watermark.
	End() error
	// Close lets the source trim and erase what the stream was reading.
	Close()
}
