// Package command gives commands their meaning. It knows no sockets: whoever
// has a client opens a [Session] on the [Engine] and calls
//
//	session.Tick()        // when input arrives
//	session.Execute(argv) // for each command, which appends one reply
//	session.Settle()      // before any of those replies is shown
//
// Each command is declared once, in the file of its family, and table.go lists
// the families. That entry drives dispatch, locking, COMMAND, HELP, INFO
// commandstats and docs/commands.md. What all commands share is in execute.go,
// so a handler holds only its own meaning.
//
// Invariants:
//   - A command gives one whole reply. If its handler fails or panics, what it
//     wrote is replaced by the error.
//   - After Settle, every reply reflects only commits that have passed the gate.
//   - A command on keys allocates nothing here, and writes no memory that
//     another session writes.
//
// Throughout, argv is a whole command and args is what follows its name.
package command
