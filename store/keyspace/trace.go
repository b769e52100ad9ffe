package keyspace

// A Step is one thing that a traced transaction did with a key. Unlike an [Event] it
// is known before the commit, and so can be put down to one command of several.
type Step struct {
	Kind StepKind
	DB   int
	Key  string
}

// StepKind says what a step was.
type StepKind uint8

// The kinds of step.
const (
	Missed    StepKind = iota // it was looked up for a client's sake, and was absent
	Expired                   // it was found to have expired, and removed
	Created                   // it was absent; a Written follows
	Written                   // its value was set or changed
	Timed                     // it was given a deadline
	Persisted                 // its deadline was taken away
	Emptied                   // its collection was edited to nothing; a Deleted follows
	Deleted
)

// Trace has the running transaction record its steps from now on.
func (tx *Tx) Trace() { tx.tracing = true }

// Tracing reports whether the running transaction records its steps.
func (tx *Tx) Tracing() bool { return tx.tracing }

// Steps ends a command, and returns the steps since it was last called. They are valid
// until the transaction is next used.
func (tx *Tx) Steps() []Step {
	tx.End()
	steps := tx.steps
	tx.steps = steps[:0]
	return steps
}

func (tx *Tx) step(what StepKind, at *site) {
	if tx.tracing {
		tx.steps = append(tx.steps, Step{what, at.db, string(at.key)})
	}
}
