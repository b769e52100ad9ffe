package engine

import (
	"errors"
	"strings"

	"github.com/yoredb/yore/server/internal/script"
)

// Scripts choose their errors' codes, and each code is a line of INFO and a series in the metrics.
// A code beyond these limits counts as ERR.
const (
	maxScriptCodes      = 128
	maxScriptCodeLength = 30
)

// A countedError is one that errorstats already has.
type countedError struct{ error }

func (e countedError) Unwrap() error { return e.error }

// NoteError implements script.Host.
func (r *scriptRun) NoteError(text string, counted bool) {
	if r.failed = true; !counted {
		r.c.Session.counters.CountError(r.c.Engine.Scripting.codeOf(text))
	}
}

// outcome returns the error with which a run has ended. A run whose result holds an error counts
// as a failed call too.
func (r *scriptRun) outcome(err error) error {
	if _, raised := errors.AsType[script.Error](err); raised && r.failed {
		return countedError{err}
	}
	if err == nil && r.failed {
		r.c.Session.counters.Of(r.c.Cmd).Failed.Add(1)
	}
	return err
}

// codeOf returns the code under which a script's error counts.
func (s *scripting) codeOf(text string) string {
	code, _, hasCode := strings.Cut(text, " ")
	unsafe := func(r rune) bool { return r < '!' || r > '~' || r == ':' || r == '#' }
	switch {
	case !hasCode || code == "" || len(code) > maxScriptCodeLength || strings.ContainsFunc(code, unsafe):
		return "ERR"
	case s.codes[code] != "":
		return s.codes[code]
	case len(s.codes) == maxScriptCodes:
		return "ERR"
	case s.codes == nil:
		s.codes = make(map[string]string)
	}
	code = strings.Clone(code) // so that it keeps no long message alive
	s.codes[code] = code
	return code
}
