package raftdir

import "github.com/hashicorp/raft"

// A cache holds the last entries of the log, which are the ones Raft asks for.
type cache struct {
	entries      []raft.Log // consecutive
	bytes, limit int
}

func weight(e *raft.Log) int { return 128 + len(e.Data) + len(e.Extensions) }

func (c *cache) get(index uint64) (raft.Log, bool) {
	if len(c.entries) == 0 || index-c.entries[0].Index >= uint64(len(c.entries)) {
		return raft.Log{}, false
	}
	return c.entries[index-c.entries[0].Index], true
}

func (c *cache) add(e *raft.Log) {
	c.entries = append(c.entries, *e)
	for c.bytes += weight(e); c.bytes > c.limit; {
		c.drop(0, c.entries[1:])
	}
}

// keep drops the entries outside [first, last].
func (c *cache) keep(first, last uint64) {
	for len(c.entries) > 0 && c.entries[0].Index < first {
		c.drop(0, c.entries[1:])
	}
	for i := len(c.entries) - 1; i >= 0 && c.entries[i].Index > last; i-- {
		c.drop(i, c.entries[:i])
	}
}

func (c *cache) drop(i int, rest []raft.Log) {
	c.bytes -= weight(&c.entries[i])
	c.entries[i] = raft.Log{}
	c.entries = rest
}
