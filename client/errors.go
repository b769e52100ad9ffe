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
)

const (
	conflictPrefix = "CONFLICT current version is "
	abortPrefix    = "CONFLICT "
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

// An abortError says that an undo met a conflict, and changed nothing.
type abortError string

func (e abortError) Error() string        { return string(e) }
func (e abortError) Is(target error) bool { return target == ErrConflict }
func (e abortError) RedisError()          {}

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
	if strings.HasPrefix(reply.Error(), abortPrefix) {
		return abortError(reply.Error())
	}
	if text, ok := strings.CutPrefix(reply.Error(), tooOldPrefix); ok {
		if horizon, err := time.Parse(time.RFC3339Nano, text); err == nil {
			return &TooOldError{horizon}
		}
	}
	return err
}
