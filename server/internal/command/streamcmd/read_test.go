package streamcmd_test

import (
	"strings"
	"testing"

	"github.com/yoredb/yore/server/internal/command/commandtest"
)

// The reply is within the client's limit, so it is refused only while it is being built.
func TestNoAckLosesNoEntriesWhenMemoryRunsOut(t *testing.T) {
	b := commandtest.New(t)
	b.Send("XADD small 1-1 f v", "XADD large 1-1 f "+strings.Repeat("v", 5_000_000), "XGROUP CREATE small g 0", "XGROUP CREATE large g 0")
	b.Replies()
	b.Engine.SetUsableMemory(100 << 20)
	b.Out.SetLimit(1 << 30)
	others := b.Engine.ReplyLimit(0)
	b.Engine.ReplyMemory.Take(0, others)
	b.Send("XREADGROUP GROUP g c NOACK STREAMS small large > >")
	b.Expect("(error) ERR the command ran, but")

	b.Engine.ReplyMemory.Return(others)
	b.Send("XREADGROUP GROUP g c NOACK STREAMS small >", "XREADGROUP GROUP g c NOACK STREAMS large >")
	b.Expect(`[["small", [["1-1"`, `[["large", [["1-1"`)
}
