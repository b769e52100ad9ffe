package command

import "github.com/yoredb/yore/internal/codec/resp"

// ErrWorkingMemory is the reply of a command that was refused its WorkingMemory, and changed nothing.
const ErrWorkingMemory Error = "ERR the command needs more working memory than the free memory allows: ask for less at a time"

// WorkingMemory counts what a command allocates in proportion to its data, against the memory that
// replies share. The command calls Take before it allocates, and Release when it ends.
type WorkingMemory struct {
	budget      resp.Budget
	used, taken int
}

// WorkingMemory starts a count for the running command.
func (c *Call) WorkingMemory() WorkingMemory { return WorkingMemory{budget: c.Out.Budget()} }

// Take returns ErrWorkingMemory if n more bytes may not be used.
func (m *WorkingMemory) Take(n int) error {
	m.used += n
	if more := m.used - m.taken; m.budget != nil && more >= resp.LargeSize {
		if !m.budget.Take(m.taken, more) {
			return ErrWorkingMemory
		}
		m.taken = m.used
	}
	return nil
}

// Release returns all that was taken.
func (m *WorkingMemory) Release() {
	if m.taken > 0 {
		m.budget.Return(m.taken)
	}
	m.used, m.taken = 0, 0
}
