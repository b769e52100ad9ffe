package engine

import (
	"errors"
	"strings"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/server/internal/cluster"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/hll"
	"github.com/yoredb/yore/server/internal/script"
)

// sentinelReplies maps errors of the lower packages to reply texts.
var sentinelReplies = []struct {
	err   error
	reply string
}{
	{kv.ErrWrongType, "WRONGTYPE Operation against a key holding the wrong kind of value"},
	{kv.ErrTooLarge, "ERR string exceeds maximum allowed size (proto-max-bulk-len)"},
	{kv.ErrMemoryLimit, "OOM command not allowed when used memory > 'maxmemory'."},
	{kv.ErrCapacity, "OOM command not allowed when the number of keys has reached 'capacity'."},
	{replica.ErrInDoubt, "ERR " + replica.ErrInDoubt.Error()},
	{replica.ErrDropped, "TRYAGAIN " + replica.ErrDropped.Error()},
	{replica.ErrFollowing, "TRYAGAIN " + replica.ErrFollowing.Error()},
	{replica.ErrLoading, "LOADING " + replica.ErrLoading.Error()},
	{cluster.ErrUnconfirmed, "TRYAGAIN " + cluster.ErrUnconfirmed.Error()},
	{hll.ErrCorrupt, "INVALIDOBJ Corrupted HLL object detected"},
	{storage.ErrSaving, "ERR Background save already in progress"},
	{storage.ErrNoSave, "ERR there is nothing to load: no SAVE or BGSAVE has been made"},
	{storage.ErrPageTooLarge, "ERR these entries are too large for one reply: use a smaller COUNT"},
}

// errorText is the one place where an error becomes a reply.
func (e *Engine) errorText(err error) string {
	if reply, ok := errors.AsType[command.Error](err); ok {
		return string(reply)
	}
	if reply, ok := errors.AsType[script.Error](err); ok {
		return string(reply)
	}
	if isRedirection(err) {
		return err.Error()
	}
	if errors.Is(err, kv.ErrFenced) {
		return string(e.ErrBusy())
	}
	for _, s := range sentinelReplies {
		if errors.Is(err, s.err) {
			return s.reply
		}
	}
	if old, ok := errors.AsType[*history.TooOldError](err); ok {
		return "TOOOLD history starts at " + timespec.Format(old.Horizon)
	}
	if gap, ok := errors.AsType[*history.GapError](err); ok {
		return "GAP " + gap.Error()
	}
	if left, ok := errors.AsType[*history.UnsearchedError](err); ok {
		return "UNSEARCHED " + left.Error()
	}
	if unread, ok := errors.AsType[*history.BackupError](err); ok {
		return "BACKUPDOWN " + unread.Error()
	}
	if failed, ok := errors.AsType[*storage.WriteError](err); ok && !failed.Unknown {
		return "MISCONF " + failed.Error()
	}
	if errors.Is(err, storage.ErrNoHistory) {
		return "ERR history is off, because the server " + e.whyNoHistory()
	}
	return "ERR " + err.Error()
}

func (e *Engine) whyNoHistory() string {
	switch v := e.Settings(); {
	case v.AppendOnly:
		return "runs with --history no"
	case v.PersistenceRules == settings.RedisRules:
		return `started with save "" and without appendonly yes`
	}
	return "runs with --appendonly no"
}

// Fail writes err as a reply, even past the output limit, and counts it by its code.
func (s *Session) Fail(err error) {
	if errors.Is(err, command.ErrReplyTooLarge) && s.call.Scripts.inScript() {
		err = errTooLargeForScript
	}
	out := s.call.Out
	limit := out.Limit()
	out.SetLimit(0)
	out.Error(s.recordFailure(err))
	out.SetLimit(limit)
}

// recordFailure counts an error that is to be a reply, and returns its text.
func (s *Session) recordFailure(err error) string {
	text := s.engine.errorText(err)
	s.failure = err
	if s.applier != nil {
		s.applier.noteFailure(text)
	}
	if _, counted := errors.AsType[countedError](err); !counted {
		code, _, _ := strings.Cut(text, " ")
		s.counters.CountError(code)
	}
	return text
}
