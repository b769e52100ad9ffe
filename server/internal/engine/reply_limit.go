package engine

import (
	"cmp"
	"math"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/server/internal/command"
)

// A reply that passes its writer's limit is replaced by an error, and the connection goes on. A
// command that removes what it returns checks first, and changes nothing: see command.Call.CheckReply.

const (
	// minReplyLimit is room for any acknowledgement. Every command has it, even in a transaction
	// whose earlier replies have reached the limit.
	minReplyLimit = 256
	// maxReplyLimit stands for no limit, and can be added to a length.
	maxReplyLimit = math.MaxInt / 2

	errRanButTooLarge    command.Error = "ERR the command ran, but its reply is larger than client-output-buffer-limit or the free memory allows"
	errTooLargeForScript command.Error = "ERR the reply is too large for a script: it may take at most 1 GB, and half of the free memory"
)

// ReplyMemory is the memory that the replies of all clients share. The zero value has no bound.
type ReplyMemory struct {
	capacity atomic.Int64 // for data and replies together; 0 if it is not known
	data     atomic.Int64 // as last sampled
	// Unsent counts the bytes that are waiting for any client to read them.
	Unsent atomic.Int64
	// building counts the large replies that are being built, and the working memory of commands.
	building atomic.Int64
}

// minReplyMemory is what each client may use however little is free, so that ordinary commands still work.
const minReplyMemory = 4 << 20

// SetUsableMemory says how much memory there is for data and replies together; 0 is no bound.
func (e *Engine) SetUsableMemory(bytes int64) {
	e.ReplyMemory.data.Store(e.store.Stats().Memory)
	e.ReplyMemory.capacity.Store(bytes)
}

// Take implements resp.Budget. All that is being built may together take half of the free memory.
func (m *ReplyMemory) Take(held, n int) bool {
	if m.building.Add(int64(n)) > m.free()/2 && held+n > minReplyMemory {
		m.Return(n)
		return false
	}
	return true
}

// Return implements resp.Budget.
func (m *ReplyMemory) Return(n int) { m.building.Add(-int64(n)) }

// Share returns the most that one command may take: half of the free memory, which leaves the rest
// for garbage and for data that is being written.
func (m *ReplyMemory) Share() int64 { return max(m.free()/2, minReplyMemory) }

// free returns the bytes that neither data nor a finished reply takes, which may be negative.
func (m *ReplyMemory) free() int64 {
	if capacity := m.capacity.Load(); capacity > 0 {
		return capacity - m.data.Load() - m.Unsent.Load()
	}
	return maxReplyLimit
}

// QueueLimit returns how many bytes may wait for a client, given its output limit and how many do.
func (m *ReplyMemory) QueueLimit(outputLimit, waiting int64) int64 {
	return min(cmp.Or(outputLimit, maxReplyLimit), max(m.free()+waiting, minReplyMemory))
}

// ReplyLimit returns how large one reply may be now, given an output limit, of which 0 is none.
func (e *Engine) ReplyLimit(outputLimit int64) int {
	limit := min(cmp.Or(outputLimit, maxReplyLimit), e.ReplyMemory.Share())
	return int(max(limit, minReplyLimit))
}

// errOverflow returns the error for a command that succeeded, and whose reply passed the limit.
func (s *Session) errOverflow(cmd *command.Command, argv [][]byte) error {
	if tx := s.call.Tx; s.committed || tx != nil && tx.Changed() && mayWrite(cmd, argv) {
		return errRanButTooLarge
	}
	return command.ErrReplyTooLarge
}

// releaseIfLarge lets go of the storage of a writer that is kept for reuse, unless it is small.
func releaseIfLarge(w *resp.Writer) {
	if pieces, last := w.Pieces(); len(pieces) > 0 || cap(last) > resp.LargeSize {
		w.Reset(nil)
	}
}
