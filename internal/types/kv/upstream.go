package kv

import (
	"errors"

	"github.com/yoredb/yore/internal/codec/commit"
)

// A Position is a place in the replication stream of a Redis primary. The zero Position is none.
type Position = commit.Position

// A Span is the time between two commits.
type Span = commit.Span

// A DBKey names a key of a database.
type DBKey = commit.DBKey

// FullCopy is the command that history names for what a full copy from a primary changed.
const FullCopy = "fullsync"

var (
	// ErrReplicaFormat refuses to follow a primary under storage format 1.
	ErrReplicaFormat = errors.New("following a primary needs storage format 2, and format 1 is in use: raise the setting storage-format")
	// ErrPositionLost refuses a primary's write that would not follow from the one before.
	ErrPositionLost = errors.New("the data is no longer where the primary's stream left it: a write to the log failed, or something else has written")
)
