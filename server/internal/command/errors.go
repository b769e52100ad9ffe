package command

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/server/internal/cluster"
	"github.com/yoredb/yore/server/internal/hll"
	"github.com/yoredb/yore/server/internal/script"
)

// A replyError is sent as it is, so it starts with its code.
type replyError string

func (e replyError) Error() string { return string(e) }

const (
	errSyntax     replyError = "ERR syntax error"
	errNotInteger replyError = "ERR value is not an integer or out of range"
	errNotFloat   replyError = "ERR value is not a valid float"
	errOverflow   replyError = "ERR increment or decrement would overflow"
	errNotFinite  replyError = "ERR increment would produce NaN or Infinity"
	errNoSuchKey  replyError = "ERR no such key"
	errNoAuth     replyError = "NOAUTH Authentication required."
	errInternal   replyError = "ERR internal error: the server's log has the details"
)

// errorf returns a reply with the code ERR.
func errorf(format string, args ...any) error {
	return replyError("ERR " + fmt.Sprintf(format, args...))
}

func errArity(cmd *command) error {
	return errorf("wrong number of arguments for '%s' command", cmd.fullName)
}

// maxQuoted is how much of a client's text an error repeats.
const maxQuoted = 128

// clip returns at most n bytes of arg, and stops at a NUL as Redis does.
func clip(arg []byte, n int) []byte {
	text, _, _ := bytes.Cut(arg[:min(len(arg), n)], []byte{0})
	return text
}

func errUnknownCommand(argv [][]byte) error {
	var args []byte
	for _, arg := range argv[1:] {
		if len(args) >= maxQuoted {
			break
		}
		args = fmt.Appendf(args, "'%s' ", clip(arg, maxQuoted-len(args)))
	}
	return errorf("unknown command '%s', with args beginning with: %s", clip(argv[0], maxQuoted), args)
}

func errUnknownSubcommand(argv [][]byte) error {
	return errorf("unknown subcommand '%s'. Try %s HELP.", clip(argv[1], maxQuoted), bytes.ToUpper(argv[0]))
}

// errSubcommandSyntax is Redis's answer when some subcommands get bad options.
func (c *Call) errSubcommandSyntax() error {
	return errorf("unknown subcommand or wrong number of arguments for '%s'. Try %s HELP.", c.argv[1], bytes.ToUpper(c.argv[0]))
}

// sentinelReplies words the errors of the packages below.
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
	if reply, ok := errors.AsType[replyError](err); ok {
		return string(reply)
	}
	if reply, ok := errors.AsType[script.Error](err); ok {
		return string(reply)
	}
	if isRedirection(err) {
		return err.Error()
	}
	if errors.Is(err, kv.ErrFenced) {
		return string(e.errBusy())
	}
	for _, s := range sentinelReplies {
		if errors.Is(err, s.err) {
			return s.reply
		}
	}
	if old, ok := errors.AsType[*history.TooOldError](err); ok {
		return "TOOOLD history starts at " + timespec.Format(old.Horizon)
	}
	if failed, ok := errors.AsType[*storage.WriteError](err); ok && !failed.Unknown {
		return "MISCONF " + failed.Error()
	}
	if errors.Is(err, storage.ErrNoHistory) {
		if !e.Settings().AppendOnly {
			return "ERR history is off, because the server runs with --appendonly no"
		}
		return "ERR history is off, because the server runs with --history no"
	}
	return "ERR " + err.Error()
}

// fail writes err as a reply, and counts it by its code.
func (s *Session) fail(err error) {
	text := s.engine.errorText(err)
	s.call.Out.Error(text)
	s.failure = err
	code, _, _ := strings.Cut(text, " ")
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.errors == nil {
		s.errors = make(map[string]int64)
	}
	s.errors[code]++
}
