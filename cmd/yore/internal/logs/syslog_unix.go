//go:build unix

package logs

import (
	"log/slog"
	"log/syslog"
	"time"

	"github.com/yoredb/yore/internal/settings"
)

var facilities = map[string]syslog.Priority{
	"user":   syslog.LOG_USER,
	"local0": syslog.LOG_LOCAL0, "local1": syslog.LOG_LOCAL1, "local2": syslog.LOG_LOCAL2, "local3": syslog.LOG_LOCAL3,
	"local4": syslog.LOG_LOCAL4, "local5": syslog.LOG_LOCAL5, "local6": syslog.LOG_LOCAL6, "local7": syslog.LOG_LOCAL7,
}

func openSyslog(ident, facility string) (sendFunc, error) { return dialSyslog("", "", ident, facility) }

// dialSyslog takes an empty network for this machine's syslog.
func dialSyslog(network, address, ident, facility string) (sendFunc, error) {
	w, err := syslog.Dial(network, address, facilities[facility], ident)
	if err != nil {
		return nil, err
	}
	return func(_ time.Time, level slog.Level, text string) error {
		switch {
		case level >= slog.LevelError:
			return w.Err(text)
		case level >= slog.LevelWarn:
			return w.Warning(text)
		case level >= slog.LevelInfo:
			return w.Notice(text)
		case level >= settings.LevelVerbose:
			return w.Info(text)
		}
		return w.Debug(text)
	}, nil
}
