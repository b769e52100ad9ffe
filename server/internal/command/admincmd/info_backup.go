package admincmd

import (
	"strings"
	"time"
	"unicode"

	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/server/internal/command"
)

func (r *report) backup() {
	url, b := r.settings.Backup.URL, &r.disk.Backup
	r.add("backup_enabled", command.OneIf(url != ""))
	if url == "" {
		return
	}
	r.add("backup_url", oneLine(url))
	r.add("backup_state", b.State)
	r.addf("backup_lag_seconds", "%.3f", b.Lag.Seconds())
	r.addSize("backup_pending_bytes", b.PendingBytes)
	r.add("backup_horizon", timeIfKnown(b.Horizon))
	r.add("backup_shipped_up_to", timeIfKnown(b.ShippedUpTo))
	r.add("backup_error", errorLine(b.Err))
	r.add("backup_last_error", errorLine(b.LastErr))
	r.add("backup_last_error_time", timeIfKnown(b.LastErrTime))
	r.add("backup_gaps", b.Gaps)
	r.addSize("backup_bytes", b.Bytes)
	r.add("backup_retention_seconds", int64(r.settings.Backup.Retention/time.Second))
	r.add("backup_forget_pending", b.Forgetting)
	r.addSize("backup_cache_bytes", b.CacheBytes)
	n := b.Requests
	r.addf("backup_requests", "put=%d,get=%d,list=%d,delete=%d", n.Puts, n.Gets, n.Lists, n.Deletes)
	r.add("backup_failed_requests", n.Failures)
}

func timeIfKnown(t int64) string {
	if t == 0 {
		return ""
	}
	return timespec.Format(t)
}

func errorLine(err error) string {
	if err == nil {
		return ""
	}
	return errorField(err.Error())
}

// errorField keeps an error's text, which may quote another server's reply, within one field.
// Clients such as redis-py split a value that has both "," and "=" into pairs.
func errorField(text string) string { return strings.ReplaceAll(oneLine(text), "=", " ") }

func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(c rune) bool { return !unicode.IsGraphic(c) }), " ")
}
