// The race detector allocates where the compiler would not.

//go:build !race

package engine_test

import (
	"testing"

	"github.com/yoredb/yore/server/internal/command/commandtest"
)

func TestHotPathAllocatesNothing(t *testing.T) {
	b := commandtest.New(t)
	var batch [][][]byte
	for _, line := range []string{"SET k v", "get k", "Set t v EX 100", "INCR n", "MGET k t", "EXISTS k", "TTL t", "PING", "SETBIT bits 9 1", "BITCOUNT bits", "BITFIELD bits INCRBY u8 0 1", "PFADD hll x", "PFCOUNT hll"} {
		batch = append(batch, commandtest.Argv(line))
	}
	for _, line := range []string{"HSET h f v", "HINCRBY h n 1", "HGET h f", "HGETALL h", "SADD s 1 2 a", "SPOP s", "SISMEMBER s 1"} {
		batch = append(batch, commandtest.Argv(line))
	}
	allocs := testing.AllocsPerRun(200, func() {
		b.Tick()
		b.Prefetch(batch)
		for _, argv := range batch {
			b.Execute(argv)
		}
		b.WaitForCommits()
		b.Out.Truncate(0)
	})
	if allocs > 0 {
		t.Errorf("a batch allocates %v times", allocs)
	}
}

func TestApplyingAllocatesNothing(t *testing.T) {
	r, batch := newReplica(t), setBatch(0, 16)
	if allocs := testing.AllocsPerRun(200, func() { r.applyBatch(batch) }); allocs > 0 {
		t.Errorf("a batch allocates %v times", allocs)
	}
}
