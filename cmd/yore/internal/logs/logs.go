// Package logs sends the server's messages where the settings say: to the terminal or a file, and to syslog.
package logs

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"

	"github.com/yoredb/yore/internal/settings"
)

// everyLevel is for all handlers, because the server filters by its own loglevel, which CONFIG SET can change.
var everyLevel = &slog.HandlerOptions{Level: slog.LevelDebug}

// New returns the logger that the settings describe. Without a logfile it writes to terminal.
func New(v *settings.Values, terminal io.Writer) (*slog.Logger, error) {
	out := terminal
	if v.Process.LogFile != "" {
		out = logFile(v.Process.LogFile)
		if _, err := out.Write(nil); err != nil {
			return nil, settings.CannotUse("logfile", fmt.Errorf("cannot write the logfile: %w", err))
		}
	}
	handler := newHandler(out, v.LogFormat)
	if !v.Process.Syslog {
		return slog.New(handler), nil
	}
	send, err := openSyslog(v.Process.SyslogIdent, v.Process.SyslogFacility)
	if err != nil { // Redis starts too, and a container seldom has a syslog
		log := slog.New(handler)
		log.Warn("syslog-enabled has no effect", "error", err)
		return log, nil
	}
	return slog.New(slog.NewMultiHandler(handler, newLineHandler(send))), nil
}

func newHandler(w io.Writer, format string) slog.Handler {
	switch {
	case format == "json":
		return slog.NewJSONHandler(w, everyLevel)
	case format == "legacy":
		return newLineHandler(redisLines(w))
	case showsColour(w):
		return colouredRequests{slog.NewTextHandler(w, everyLevel), w}
	}
	return slog.NewTextHandler(w, everyLevel)
}

// A logFile is opened for each message, as Redis's is. Rotation for Redis relies on that, and sends no signal.
type logFile string

func (path logFile) Write(p []byte) (int, error) {
	f, err := os.OpenFile(string(path), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return 0, err
	}
	n, err := f.Write(p)
	return n, errors.Join(err, f.Close())
}
