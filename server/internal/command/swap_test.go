package command

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/types/kv"
)

// captured returns what a snapshot would hold. It calls meanwhile after each key.
func (b *bench) captured(meanwhile func()) map[dbKey]string {
	b.t.Helper()
	c, err := b.engine.store.OpenSnapshot(func(t int64) (int64, error) { return t, nil })
	if err != nil {
		b.t.Fatal(err)
	}
	defer c.Close()
	all := make(map[dbKey]string)
	if err := c.Each(func(e *kv.Entry) error {
		all[dbKey{e.DB, string(e.Key)}] += fmt.Sprint(e.Version, e.Kind, string(e.Value))
		meanwhile()
		return nil
	}); err != nil {
		b.t.Fatal(err)
	}
	return all
}

// SWAPDB hands large collections over without a copy, unless a snapshot needs them.
func TestSwapLeavesASnapshotAlone(t *testing.T) {
	const lists = 20
	b := newBench(t)
	push := func(elements string) {
		for i := range lists {
			b.send(fmt.Sprint("RPUSH list:", i, elements))
		}
	}
	push(strings.Repeat(" element", 2000))
	b.send("SELECT 1", "SET list:0 text", "SET other text", "SELECT 0")
	want := b.captured(func() {})

	got := b.captured(func() {
		b.send("SWAPDB 0 1", "SELECT 1")
		push(" more")
		b.send("SWAPDB 0 1", "SELECT 0")
	})
	if !maps.Equal(got, want) || len(want) != lists+2 {
		t.Errorf("the snapshot has %d keys of %d, or they differ", len(got), len(want))
	}
	b.replies()
	length := fmt.Sprint("(integer) ", 2000+len(want))
	b.send("LLEN list:7")
	b.expect(length)
	b.engine.store.Invalidate() // so that it is rebuilt from the log
	b.send("LLEN list:7")
	b.expect(length)
}
