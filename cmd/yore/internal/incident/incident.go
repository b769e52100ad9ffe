// Package incident is "yore activity", "yore diff", "yore undo" and "yore rewind": it asks a server about
// a window of its history, and lays out the answers for a person or as JSON.
package incident

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/yoredb/yore/client"
)

// A Session is one run of a command, on one window.
type Session struct {
	Yore         *client.Client
	From, To     time.Time // neither is in the future
	AllDatabases bool
	JSON         bool

	Out     io.Writer // for the answer
	Notices io.Writer // for progress, questions and notes
	// Progress says that Notices is a terminal, on which a line can be replaced.
	Progress bool
}

// exactTime has the form of a time in a reply. A deadline may be too late for Unix nanoseconds.
func exactTime(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000000000Z") }

// shortTime is for reading, and drops what is finer than a millisecond.
func shortTime(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

func (s *Session) window() string {
	return fmt.Sprintf("after %s and up to %s", shortTime(s.From), shortTime(s.To))
}

// explain adds the next step to an error of the server.
func explain(err error) error {
	if old, ok := errors.AsType[*client.TooOldError](err); ok {
		return fmt.Errorf("history starts at %s: give a later --from, or --from 0 to start there", exactTime(old.Horizon))
	}
	return err
}

// clientHint returns a line for a pattern that matched nothing, if it lacks the user's name.
func clientHint(pattern string) string {
	if pattern == "" || strings.ContainsAny(pattern, "@*") {
		return ""
	}
	return "A client is named user@name: try --client " + shellWord("*@"+pattern) + ".\n"
}

func count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
