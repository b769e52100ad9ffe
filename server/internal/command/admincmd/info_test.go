package admincmd_test

import (
	"strings"
	"testing"

	"github.com/yoredb/yore/server/internal/command/commandtest"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

type failedLink struct{ engine.Upstream }

func (failedLink) Status() *stats.Link {
	return &stats.Link{LastError: "the primary refused AUTH: no such user, id=7"}
}

func TestLinkErrorDoesNotReadAsPairs(t *testing.T) {
	b := commandtest.New(t)
	b.Engine.Upstream = failedLink{}
	b.Send("INFO replication")
	if got := b.Replies()[0]; !strings.Contains(got, "replica_last_error:the primary refused AUTH: no such user, id 7") {
		t.Errorf("got %s", got)
	}
}
