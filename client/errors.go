package client

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

// These match with [errors.Is]. For the details, use [errors.As] with a
// [*ConflictError] or a [*TooOldError]. The details of an undo's conflict are in
// the [UndoResult] of a dry run.
var (
	ErrConflict = errors.New("yore: the key is at another version")
	ErrTooOld   = errors.New("yore: history does not reach back that far")
	// ErrGap is a read that needs commits which were trimmed before they reached the backup.
	ErrGap = errors.New("yore: history has a gap there")
	// ErrBackupDown is a read that needs the backup, which the server cannot read. It may work later.
	ErrBackupDown = errors.New("yore: the backup cannot be read")
)

// errUnsearched is a page of history that needs a start before the server searches the whole backup for it.
var errUnsearched = errors.New("yore: the backup was not searched")

const (
	conflictPrefix = "CONFLICT current version is "
	tooOldPrefix   = "TOOOLD history starts at "
)

// A ConflictError says that a key was not at the expected version, and was left alone.
type ConflictError struct {
	Current int64 // 0 if the key is absent
}

func (e *ConflictError) Error() string { return conflictPrefix + strconv.FormatInt(e.Current, 10) }

// Is matches [ErrConflict].
func (e *ConflictError) Is(target error) bool { return target == ErrConflict }

// RedisError makes it a [redis.Error], like every other answer of the server.
func (e *ConflictError) RedisError() {}

// A codedError is a reply that matches one of the package's errors by its code, and has no details.
type codedError struct {
	reply   string
	matches error
}

var errorsByCode = map[string]error{"CONFLICT": ErrConflict, "GAP": ErrGap, "BACKUPDOWN": ErrBackupDown, "UNSEARCHED": errUnsearched}

func (e codedError) Error() string        { return e.reply }
func (e codedError) Is(target error) bool { return target == e.matches }
func (e codedError) RedisError()          {}

// A TooOldError says that a time, version or cursor is before the history that is kept.
type TooOldError struct {
	Horizon time.Time // the earliest time that could be read
}

func (e *TooOldError) Error() string { return tooOldPrefix + formatTime(e.Horizon) }

// Is matches [ErrTooOld].
func (e *TooOldError) Is(target error) bool { return target == ErrTooOld }

// RedisError makes it a [redis.Error], like every other answer of the server.
func (e *TooOldError) RedisError() {}

// typed turns Yore's own error replies into their types, and leaves the rest.
func typed(err error) error {
	reply, ok := errors.AsType[redis.Error](err)
	if !ok {
		return err
	}
	if text, ok := strings.CutPrefix(reply.Error(), conflictPrefix); ok {
		if current, err := strconv.ParseInt(text, 10, 64); err == nil {
			return &ConflictError{current}
		}
	}
	if code, _, _ := strings.Cut(reply.Error(), " "); errorsByCode[code] != nil {
		return codedError{reply.Error(), errorsByCode[code]}
	}
	if text, ok := strings.CutPrefix(reply.Error(), tooOldPrefix); ok {
		if horizon, err := time.Parse(time.RFC3339Nano, text); err == nil {
			return &TooOldError{horizon}
		}
	}
	return err
}
