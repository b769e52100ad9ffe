package admincmd_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command/commandtest"
)

type dbKey struct {
	db  int
	key string
}

// snapshotContents returns what a snapshot would hold. It calls meanwhile after each key.
func snapshotContents(b *commandtest.Client, meanwhile func()) map[dbKey]string {
	b.T.Helper()
	c, err := b.Engine.DB.Store().OpenSnapshot(func(t int64) (int64, error) { return t, nil })
	if err != nil {
		b.T.Fatal(err)
	}
	defer c.Close()
	all := make(map[dbKey]string)
	if err := c.Each(func(e *kv.Entry) error {
		all[dbKey{e.DB, string(e.Key)}] += fmt.Sprint(e.Version, e.Kind, string(e.Value))
		meanwhile()
		return nil
	}); err != nil {
		b.T.Fatal(err)
	}
	return all
}

// SWAPDB hands large collections over without a copy, unless a snapshot needs them.
func TestSwapLeavesASnapshotAlone(t *testing.T) {
	const lists = 20
	b := commandtest.New(t)
	push := func(elements string) {
		for i := range lists {
			b.Send(fmt.Sprint("RPUSH list:", i, elements))
		}
	}
	push(strings.Repeat(" element", 2000))
	b.Send("SELECT 1", "SET list:0 text", "SET other text", "SELECT 0")
	want := snapshotContents(b, func() {})

	got := snapshotContents(b, func() {
		b.Send("SWAPDB 0 1", "SELECT 1")
		push(" more")
		b.Send("SWAPDB 0 1", "SELECT 0")
	})
	if !maps.Equal(got, want) || len(want) != lists+2 {
		t.Errorf("the snapshot has %d keys of %d, or they differ", len(got), len(want))
	}
	b.Replies()
	length := fmt.Sprint("(integer) ", 2000+len(want))
	b.Send("LLEN list:7")
	b.Expect(length)
	b.Engine.DB.Store().Invalidate() // so that it is rebuilt from the log
	b.Send("LLEN list:7")
	b.Expect(length)
}
