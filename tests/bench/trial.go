package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

const batchSize = 1000

// A trial is one measurement of one fresh server.
type trial struct {
	ctx     context.Context
	server  *rig.Server
	conn    *wiretest.Conn
	scaled  func(int) int // a full-scale size at the chosen scale
	divisor int           // see sparingly
	yore    bool
	dir     string       // the server's working directory
	start   func() error // starts the server again on its folder, once it has ended

	httpPort string   // empty if the server has none
	pinned   []string // runs a program on the server's core

	binary string // Yore's
	// another starts a server like the first, which ends with the trial.
	another func(flags ...string) (*rig.Server, error)
}

// key names keys as redis-benchmark -r does, in 16 bytes.
func key(n int) string { return fmt.Sprintf("key:%012d", n) }

// value is unique to n, and not a number that a server could store as one.
func value(n int) string { return fmt.Sprintf("v%0*d", valueSize-1, n) }

func stringKey(n int) []string { return []string{"SET", key(n), value(n)} }

// fill sets every key once.
func (t *trial) fill() error { return t.load(0, t.scaled(keyCount), stringKey) }

// load sends commands numbered from first up to end, in pipelined batches, and
// fails on any error reply. It builds each batch while the server runs the last.
func (t *trial) load(first, end int, command func(n int) []string) error {
	var batch []byte
	owed := 0
	for ; first < end; first += batchSize {
		size := min(batchSize, end-first)
		batch = encode(batch[:0], first, first+size, command)
		if err := errors.Join(t.conn.SendRaw(string(batch)), t.receive(owed)); err != nil {
			return err
		}
		owed = size
	}
	return t.receive(owed)
}

func encode(batch []byte, first, end int, command func(n int) []string) []byte {
	for n := first; n < end; n++ {
		batch = wiretest.AppendCommand(batch, command(n)...)
	}
	return batch
}

func (t *trial) receive(replies int) error {
	for range replies {
		if _, err := successful(t.conn.Receive()); err != nil {
			return err
		}
	}
	return nil
}

func successful(reply wiretest.Reply, err error) (wiretest.Reply, error) {
	if err == nil && reply.IsError() {
		err = fmt.Errorf("the server answered %v", reply)
	}
	return reply, err
}

// awaitBackgroundWork waits for a log rewrite or snapshot that loading set off, so that it
// does not share the server's core with the measurement that follows.
func (t *trial) awaitBackgroundWork() error {
	for deadline := time.Now().Add(rig.Patience); time.Now().Before(deadline); {
		time.Sleep(200 * time.Millisecond)
		info, err := successful(t.conn.Do("INFO", "persistence"))
		if err != nil {
			return err
		}
		if rig.InfoField(info.Text, "aof_rewrite_in_progress") != "1" &&
			rig.InfoField(info.Text, "rdb_bgsave_in_progress") != "1" {
			return nil
		}
	}
	return errors.New("the server's background work did not end")
}
