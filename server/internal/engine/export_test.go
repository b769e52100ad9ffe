package engine

import (
	"time"

	"github.com/yoredb/yore/server/internal/command"
)

const BriefBytes = briefBytes

func (s *Session) Permissions() *Permissions { return &s.call.Permissions }

// ReadsClock reports whether the session reads its stopwatch during fn.
func (s *Session) ReadsClock(fn func()) bool {
	s.Stopwatch.last = -1
	fn()
	return s.Stopwatch.last != -1
}

func (sw *Stopwatch) NoteDuration(cmd *command.Command, argv [][]byte, took time.Duration) {
	sw.noteDuration(cmd, argv, took)
}
