package server

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func sendLines(t *testing.T, c *wiretest.Conn, lines ...string) {
	t.Helper()
	if err := c.SendRaw(strings.Join(lines, "\r\n") + "\r\n"); err != nil {
		t.Fatal(err)
	}
}

// expectNext checks how each of the next replies starts.
func expectNext(t *testing.T, c *wiretest.Conn, want ...string) {
	t.Helper()
	for _, prefix := range want {
		if got, err := c.Receive(); err != nil || !strings.HasPrefix(got.String(), prefix) {
			t.Fatalf("received %s, %v; want %s", got, err, prefix)
		}
	}
}

// ask is do for any goroutine.
func ask(t *testing.T, c *wiretest.Conn, line string) wiretest.Reply {
	reply, err := c.Do(strings.Fields(line)...)
	if err != nil || reply.IsError() {
		t.Errorf("%s answered %s, %v", line, reply, err)
	}
	return reply
}

func TestPipelinesAroundABlock(t *testing.T) {
	r := startRig(t, nil)
	waiter, writer := r.dial(), r.dial()
	sendLines(t, waiter, "SET a 1", "BRPOPLPUSH q w 0", "LLEN w")
	expectNext(t, waiter, "OK")
	sendLines(t, waiter, "ECHO later")
	sendLines(t, writer, "RPUSH q j", "LLEN q")
	expectNext(t, writer, "(integer) 1", "(integer) 0")
	expectNext(t, waiter, `"j"`, "(integer) 1", `"later"`)
}

func TestWaiterIsNotToldOfADiscardedCommit(t *testing.T) {
	r := startRig(t, nil)
	served, bystander, writer := r.dial(), r.dial(), r.dial()
	expect(t, writer, "OK", "SET", "k", "v")
	block(t, served, "BLPOP", "q", "0")
	block(t, bystander, "BLPOP", "other", "0")
	r.fake.Disk.FailWith(func(op, _ string) error {
		if op == "write" {
			return errors.New("no space left")
		}
		return nil
	})
	sendLines(t, writer, "RPUSH q lost")
	expectNext(t, writer, "(error) MISCONF")
	expectNext(t, served, "(error) MISCONF")
	expect(t, writer, "(integer) 0", "LLEN", "q")

	r.fake.Disk.FailWith(nil)
	r.db.Maintain()
	expect(t, writer, "(integer) 1", "RPUSH", "other", "kept")
	expectNext(t, bystander, `["other", "kept"]`)
}

func TestNewcomerNeverRobsAWaiter(t *testing.T) {
	r := startRig(t, nil)
	waiter, writer, thief := r.dial(), r.dial(), r.dial()
	for range 200 {
		block(t, waiter, "BLPOP", "q", "0")
		sendLines(t, thief, strings.Repeat("LPOP q\r\n", 50))
		expect(t, writer, "(integer) 1", "RPUSH", "q", "j")
		for range 50 {
			expectNext(t, thief, "(nil)")
		}
		expectNext(t, waiter, `["q", "j"]`)
	}
}

func TestBlockedConsumersLoseAndRepeatNothing(t *testing.T) {
	const producers, each = 3, 400
	r := startRig(t, nil)
	var deliveries [producers * each]atomic.Int32
	var total, stopped atomic.Int32
	var running sync.WaitGroup
	finished := func() bool { return int(total.Load()) >= len(deliveries) || t.Failed() }
	consumers := []string{
		"BLPOP a b 0", "BRPOP b a 0.001", "BLPOP moved 0", "BRPOP a moved 0.002", "BLMOVE a moved LEFT RIGHT 0", "BRPOPLPUSH b a 0.001",
	}
	for _, line := range consumers {
		c := r.dial()
		running.Go(func() {
			defer stopped.Add(1)
			for !finished() {
				if reply := ask(t, c, line); len(reply.Elems) == 2 {
					job, _ := strconv.Atoi(reply.Elems[1].Text)
					deliveries[job].Add(1)
					total.Add(1)
				}
			}
		})
	}
	for p := range producers {
		c := r.dial()
		running.Go(func() {
			for job := p * each; job < (p+1)*each; job++ {
				ask(t, c, fmt.Sprintf("RPUSH %c %d", "ab"[job%2], job))
			}
		})
	}
	// Waits also end from outside, at any moment, and that is how the consumers stop.
	control := r.dial()
	eventually(t, "every job is delivered", func() bool {
		for id := range consumers {
			ask(t, control, fmt.Sprint("CLIENT UNBLOCK ", id+1))
		}
		return int(stopped.Load()) == len(consumers)
	})
	running.Wait()
	for job := range deliveries {
		if n := deliveries[job].Load(); n != 1 {
			t.Fatalf("job %d was delivered %d times", job, n)
		}
	}
	expect(t, control, "(integer) 0", "DBSIZE")
}

func TestWatchLosesNoUpdate(t *testing.T) {
	const clients, each = 4, 100
	r := startRig(t, nil)
	var running sync.WaitGroup
	for range clients {
		c := r.dial()
		running.Go(func() {
			for done := 0; done < each && !t.Failed(); {
				ask(t, c, "WATCH n")
				n, _ := strconv.Atoi(ask(t, c, "GET n").Text)
				ask(t, c, "MULTI")
				ask(t, c, fmt.Sprint("SET n ", n+1))
				done += len(ask(t, c, "EXEC").Elems)
			}
		})
	}
	running.Wait()
	expect(t, r.dial(), strconv.Quote(strconv.Itoa(clients*each)), "GET", "n")
}
