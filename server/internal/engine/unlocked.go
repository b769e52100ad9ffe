package engine

import (
	"errors"

	"github.com/yoredb/yore/server/internal/command"
)

// An Unlocked is returned, as an error, by a handler that has changed nothing, and that must wait for
// something while it holds no locks.
type Unlocked struct {
	// Prepare runs once the transaction has ended. The handler that it returns runs in a new one.
	Prepare func() (Handler, error)
	// Refusal is the reply inside a transaction or script, whose locks cannot be released.
	Refusal error
}

func (u *Unlocked) Error() string { return u.Refusal.Error() }

// rerunIfUnlocked finishes a command whose own transaction has ended with err.
func (s *Session) rerunIfUnlocked(cmd *command.Command, err error) error {
	for {
		u, ok := errors.AsType[*Unlocked](err)
		if !ok {
			return err
		}
		var next Handler
		if next, err = u.Prepare(); err != nil {
			return err
		}
		again := *cmd
		again.Run = WithSession(next)
		s.call.Cmd = &again
		err = s.call.Transact(&s.request, s.runHandler)
	}
}
