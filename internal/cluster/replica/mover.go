package replica

import (
	"context"
	"errors"

	"github.com/yoredb/yore/internal/cluster/slot"
)

var (
	// ErrRestartMigration ends a shipment that can no longer be finished, as when one of its
	// keys is forgotten. A new one can. Until that is staged, or the target is told to
	// Unstage, the target's files hold what was sent.
	ErrRestartMigration = errors.New("the shipment must start again")
	// ErrNotReceived refuses a piece that does not follow the last one, and the arrival of
	// a move whose last piece this process has not staged.
	ErrNotReceived = errors.New("the move has not been staged from its start")
)

// A Migrator moves ranges of slots, with their past, from one shard's store to another's:
//
//	source leader         every target replica    target leader
//	Ship, Next…  ───────▶ Stage…
//	(the ranges pause)
//	End, Next…   ───────▶ Stage…                  Arrive
//	                                              (the ranges are served again)
//	Depart
//
// From before End until Depart has returned, the source must run nothing that writes to
// the ranges (FLUSHALL, SWAPDB, REWIND and LOAD do), and must send no page of CHANGES
// that covers them: its cursor could be past changes that the target has yet to make.
//
// Moves are numbered from 1, and those to one target rise. It takes one at a time.
type Migrator interface {
	// Export starts to read the ranges' retained history. The shipment must be closed.
	Export(move int64, ranges slot.Set) (MigrationStream, error)

	// Receive takes a shipment's pieces, in order. A first piece drops whatever was staged
	// before, and the last makes the files durable. The pieces of a move that has arrived
	// are ignored. Stage, Unstage, Staging and Arrived take no lock of the store's.
	Receive(piece []byte) error
	// DropPending drops what has been staged and has not arrived.
	DropPending() error
	// HasPending reports whether there is any such thing, even from before a restart.
	HasPending() bool

	// Import commits a staged move, at a time above its shipment's end, and waits for the
	// gate. It does nothing if the move has arrived. No first piece and no Unstage may be
	// on its way meanwhile, and if the ranges were here before, Depart must have returned.
	Import(move int64) error
	// Imported reports whether the arrival of that move, or of a later one, has passed the gate.
	Imported(move int64) bool

	// Remove takes the ranges' keys out of memory and their past out of sight, and waits
	// for the gate. The files are erased in the background. If it fails, or the process
	// ends, it must be called again; for ranges that have departed it does nothing.
	Remove(ranges slot.Set) error

	// KeyCounts counts the live keys of each range, in all databases. Like KeysInSlot it
	// looks at every key, a 64th of the store at a time.
	KeyCounts() ([slot.Ranges]int64, error)
	// KeysInSlot returns up to limit live keys of a slot in database 0, and how many it has.
	KeysInSlot(slot, limit int) (keys [][]byte, count int64, err error)
}

// A MigrationStream is the history of some ranges, in pieces. It is for one goroutine.
type MigrationStream interface {
	// Next returns the next piece, of 1 MB at most, which the caller may keep. It never
	// waits for commits: caughtUp says that all before the gate has been given, and the
	// piece is then nil if there was nothing new. After End it gives the rest, and then
	// io.EOF. Any error but the context's is final.
	Next(ctx context.Context) (piece []byte, caughtUp bool, err error)
	// End fixes the time up to which the history moves, and waits for the gate.
	End() error
	// Close lets the source trim and erase what the shipment was reading.
	Close()
}
