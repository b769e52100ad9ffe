package resp

// A Budget is memory that many writers share. It must be safe for concurrent use.
type Budget interface {
	// Take asks for n more bytes for a holder that has some already, and reports whether it got them.
	Take(held, n int) bool
	// Return gives back bytes that were taken.
	Return(n int)
}

// assuredSize is what may be written after SetLimit whatever the budget says, so that a command
// can always be acknowledged.
const assuredSize = 256

// SetBudget has the writer take the memory for a large buffer from b, which may be nil, and overflow
// if b refuses. Truncate and Reset return the memory, and so does another call of SetBudget.
func (w *Writer) SetBudget(b Budget) {
	w.returnAbove(0)
	w.budget = b
}

// Budget returns what SetBudget was given.
func (w *Writer) Budget() Budget { return w.budget }

// afford takes from the budget what the buffer needs in order to hold n more bytes.
func (w *Writer) afford(n int) bool {
	need := w.Len() + n
	if w.budget == nil || need < LargeSize || need <= w.taken {
		return true
	}
	if !w.budget.Take(w.taken, need-w.taken) {
		return w.limit == 0 // the write is one that no limit applies to
	}
	w.taken = need
	return true
}

// returnAbove gives back to the budget all but n bytes.
func (w *Writer) returnAbove(n int) {
	if w.taken > n {
		w.budget.Return(w.taken - n)
		w.taken = n
	}
}
