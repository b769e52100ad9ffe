package command

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	tipAllNodes = "request_policy:all_nodes"

	// An entry keeps so many words of a command, and so many bytes of each.
	slowlogWords     = 32
	slowlogWordBytes = 128
)

var slowlogCommand = command{
	name: "slowlog", arity: -2, since: "2.2.12", summary: "Inspect the commands that took long.",
	subcommands: []command{
		{
			name: "get", arity: -2, flags: admin | anyTime, run: slowlogGet, since: "2.2.12", tips: tipAllNodes + " " + tipVaries,
			syntax: "[count]", summary: "Give the latest slow commands: 10 unless told, and all for -1.",
		},
		{
			name: "len", arity: 2, flags: admin | anyTime, run: slowlogLen, since: "2.2.12",
			tips: tipAllNodes + tipSum + " " + tipVaries, summary: "Count the slow commands that are kept.",
		},
		{
			name: "reset", arity: 2, flags: admin | anyTime, run: slowlogReset, since: "2.2.12",
			tips: tipAllNodes + tipAllSucceeded, summary: "Forget the slow commands.",
		},
	},
}

// A slowlog holds the latest slow commands. No other lock is taken under its own.
type slowlog struct {
	mu      sync.Mutex
	entries []slowEntry // oldest first
	nextID  int64
}

type slowEntry struct {
	id, unixTime int64
	took         time.Duration
	words        []string
	addr, name   string
}

// shown returns a word of a command as others may see it.
func (cmd *command) shown(argv [][]byte, i int) []byte {
	args := cmd.args(argv)
	if at := i - (len(argv) - len(args)); at >= 0 && cmd.secret != nil && cmd.secret(args, at) {
		return []byte("(redacted)")
	}
	return argv[i]
}

func (s *Session) slowEntry(cmd *command, argv [][]byte, took time.Duration) slowEntry {
	words := make([]string, min(len(argv), slowlogWords))
	for i := range words {
		if word := cmd.shown(argv, i); len(word) > slowlogWordBytes {
			words[i] = fmt.Sprintf("%s... (%d more bytes)", word[:slowlogWordBytes], len(word)-slowlogWordBytes)
		} else {
			words[i] = string(word)
		}
	}
	if last := slowlogWords - 1; len(argv) > slowlogWords {
		words[last] = fmt.Sprintf("... (%d more arguments)", len(argv)-last)
	}
	return slowEntry{
		unixTime: s.engine.store.Tick() / int64(time.Second), took: took, words: words,
		addr: s.origin.Addr, name: s.profile.name,
	}
}

func (l *slowlog) add(entry slowEntry, limit int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	entry.id = l.nextID
	l.nextID++
	l.entries = append(l.entries, entry)
	if excess := int64(len(l.entries)) - limit; excess > 0 {
		clear(l.entries[:excess])
		l.entries = l.entries[excess:]
	}
}

// latest returns at most n entries, oldest first.
func (l *slowlog) latest(n int) []slowEntry {
	l.mu.Lock()
	defer l.mu.Unlock()
	if n < 0 || n > len(l.entries) {
		n = len(l.entries)
	}
	return slices.Clone(l.entries[len(l.entries)-n:])
}

func slowlogGet(c *Call, args [][]byte) (err error) {
	count := 10
	if len(args) > 1 {
		return c.errSubcommandSyntax()
	}
	if len(args) == 1 {
		if count, err = parseCountFrom(args[0], -1, "ERR count should be greater than or equal to -1"); err != nil {
			return err
		}
	}
	entries := c.engine.slowlog.latest(count)
	c.Out.Array(len(entries))
	for _, entry := range slices.Backward(entries) {
		c.Out.Array(6)
		c.Out.Int(entry.id)
		c.Out.Int(entry.unixTime)
		c.Out.Int(entry.took.Microseconds())
		c.Out.Array(len(entry.words))
		for _, word := range entry.words {
			c.Out.BulkString(word)
		}
		c.Out.BulkString(entry.addr)
		c.Out.BulkString(entry.name)
	}
	return nil
}

func slowlogLen(c *Call, _ [][]byte) error {
	l := &c.engine.slowlog
	l.mu.Lock()
	defer l.mu.Unlock()
	c.Out.Int(int64(len(l.entries)))
	return nil
}

func slowlogReset(c *Call, _ [][]byte) error {
	l := &c.engine.slowlog
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
	c.Out.OK()
	return nil
}
