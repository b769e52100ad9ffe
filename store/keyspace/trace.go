package keyspace

import (
	"github.com/yoredb/yore/internal/types/kv"
)

// Trace has the running transaction record its steps from now on.
func (tx *Tx) Trace() { tx.tracing = true }

// Tracing reports whether the running transaction records its steps.
func (tx *Tx) Tracing() bool { return tx.tracing }

// Steps ends a command, and returns the steps since it was last called. They are valid
// until the transaction is next used.
func (tx *Tx) Steps() []kv.Step {
	tx.End()
	steps := tx.steps
	tx.steps = steps[:0]
	return steps
}

func (tx *Tx) step(what kv.StepKind, at *location) {
	if tx.tracing {
		tx.steps = append(tx.steps, kv.Step{Kind: what, DB: at.db, Key: string(at.key)})
	}
}
