// Package transfer moves whole data sets into and out of a running server. Every
// transfer is a Source feeding a Sink, one key at a time:
//
//	Server.Read ─┐              ┌─ Import: RESTORE, pipelined
//	Server.Past ─┤              │
//	FolderPast ──┤              │
//	ReadFile ────┴── kv.Entry ──┴─ Export: JSON Lines or RDB
//
// Whatever does not arrive is counted in a Report, or ends the transfer with an error.
package transfer

import (
	"context"

	"github.com/yoredb/yore/internal/types/kv"
)

// A Source passes a data set to a Sink, and returns the sink's first error. It tells
// the Report of anything that it leaves out.
type Source func(context.Context, Sink, *Report) error

// A Sink takes a data set.
type Sink interface {
	// Entry takes a key whose value has passed Check, valid only during the call. Of
	// its Meta only Kind and Deadline must be set.
	Entry(*kv.Entry) error
	// Library takes the source of a function library.
	Library(source string) error
}
