//go:build unix

package backup

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/s3test"
	"github.com/yoredb/yore/internal/testutil/wiretest"
)

var (
	stringKeys = []string{"a", "b", "c"}
	listKeys   = []string{"queue", "jobs"}
)

// A moment is the data after one transaction. The key "step" holds its place in the past.
type moment struct {
	time   string // a bookmark from before the next transaction; "" if the server died first
	values map[string]string
}

// A past is every moment of one line of servers.
type past []moment

// next returns a random transaction, and the moment after it.
func (p past) next(rng *rand.Rand) (commands [][]string, m moment) {
	m.values = maps.Clone(p[len(p)-1].values)
	m.values["step"] = strconv.Itoa(len(p))
	key, list := stringKeys[rng.IntN(len(stringKeys))], listKeys[rng.IntN(len(listKeys))]
	text := strings.Repeat(fmt.Sprint(rng.IntN(1000), "."), []int{1, 1, 1, 100}[rng.IntN(4)])
	var command []string
	switch rng.IntN(8) {
	case 0, 1, 2:
		command, m.values[key] = []string{"SET", key, text}, text
	case 3, 4:
		command, m.values[key] = []string{"APPEND", key, text}, m.values[key]+text
	case 5, 6:
		command, m.values[list] = []string{"RPUSH", list, text}, m.values[list]+text
	default:
		command, m.values[key], m.values[list] = []string{"DEL", key, list}, "", ""
	}
	return [][]string{{"MULTI"}, {"SET", "step", m.values["step"]}, command, {"EXEC"}}, m
}

// A trial is a site whose server is lost again and again.
type trial struct {
	*site
	rng       *rand.Rand
	past      past
	abandoned []past // each is the moments that a restore to an earlier time left behind
	safe      int    // how many moments the backup is known to have
	version   int64  // the highest that any server has shown
}

// write runs one transaction, and reports whether the server survived it.
func (t *trial) write(srv *server) bool {
	commands, m := t.past.next(t.rng)
	t.past = append(t.past, m)
	if t.rng.IntN(100) == 0 {
		commands = append([][]string{{"SAVE"}}, commands...)
	}
	var replies []wiretest.Reply
	for _, command := range append(commands, []string{"VERSION", "step"}, []string{"NOW"}) {
		reply, err := srv.conn.Do(command...)
		if err != nil {
			return false
		}
		if reply.IsError() {
			t.Fatalf("%.40q gave %v", command, reply)
		}
		replies = append(replies, reply)
	}
	version := replies[len(replies)-2].Int
	if version <= t.version {
		t.Fatalf("version %d came after %d", version, t.version)
	}
	t.version, t.past[len(t.past)-1].time = version, replies[len(replies)-1].Text
	return true
}

// writeUntilKilled ends with no server and no folder.
func (t *trial) writeUntilKilled(srv *server) {
	for range 20 + t.rng.IntN(50) {
		if !t.write(srv) {
			t.Fatal("the server died by itself")
		}
	}
	srv.awaitShipped()
	t.safe = len(t.past)
	killer := time.AfterFunc(time.Duration(t.rng.IntN(300))*time.Millisecond, srv.Kill)
	defer killer.Stop()
	for t.write(srv) {
		time.Sleep(time.Millisecond)
	}
	srv.Kill()
	t.must(os.RemoveAll(t.dir))
}

// restore runs the command to its end, after an attempt that is killed at some request.
func (t *trial) restore(flags ...string) {
	left, reached := t.rng.IntN(40), make(chan struct{})
	t.s3.SetFaults(func(s3test.Request) s3test.Fault {
		if left--; left == -1 {
			close(reached)
		}
		if left < 0 {
			return s3test.Hang
		}
		return s3test.None
	})
	first := t.start(t.restoreCommand(flags...))
	t.eventually("the restore ended or hung", func() bool {
		select {
		case <-reached:
			return true
		default:
			return strings.Contains(first.Output(), "is restored") || strings.Contains(first.Output(), "yore: ")
		}
	})
	first.Kill()
	t.addFaults()
	if !strings.Contains(first.Output(), "is restored") {
		t.ends(t.start(t.restoreCommand(flags...)), 0, "is restored")
	}
	t.ends(t.start(t.command("check", "--dir", t.dir)), 0, "is sound")
}

func (t *trial) addFaults() { t.s3.SetFaults(s3test.Random(t.rng.Uint64(), 0.1)) }

// compare checks that a server holds the last moment of a past, and answers for every earlier one.
func (t *trial) compare(srv *server, p past) {
	keys := slices.Concat([]string{"step"}, stringKeys, listKeys)
	ask := func(prefix []string, m moment) {
		var batch []byte
		for _, key := range keys {
			read := []string{"GET", key}
			if slices.Contains(listKeys, key) {
				read = []string{"LRANGE", key, "0", "-1"}
			}
			batch = wiretest.AppendCommand(batch, slices.Concat(prefix, read)...)
		}
		t.must(srv.conn.SendRaw(string(batch)))
		for _, key := range keys {
			reply, err := srv.conn.Receive()
			got := reply.Text
			for _, item := range reply.Elems {
				got += item.Text
			}
			if err != nil || got != m.values[key] {
				t.Fatalf("%q: %s holds %.80q, %v; want %.80q", prefix, key, got, err, m.values[key])
			}
		}
	}
	ask(nil, p[len(p)-1])
	for _, m := range p {
		if m.time != "" {
			ask([]string{"ASOF", m.time}, m)
		}
	}
}

// resumeAtEnd starts a server on all that the backup has, which may be less than was acknowledged.
func (t *trial) resumeAtEnd() *server {
	if t.rng.IntN(2) == 0 {
		t.restore()
	}
	srv := t.serve("--restore-if-empty")
	step, err := strconv.Atoi(srv.do("GET", "step").Text)
	if err != nil || step < t.safe-1 || step >= len(t.past) {
		t.Fatalf("restored step %d (%v); the backup had step %d, and the last was %d", step, err, t.safe-1, len(t.past)-1)
	}
	t.past = t.past[:step+1]
	return srv
}

// resumeEarlier starts a server on a moment that the backup is known to have, and leaves the later ones behind.
func (t *trial) resumeEarlier() *server {
	step := t.safe - 2 - t.rng.IntN(15)
	t.abandoned = append(t.abandoned, slices.Clone(t.past[:t.safe]))
	t.past = t.past[:step+1]
	t.restore("--at", t.past[step].time)
	return t.serve()
}

func TestEveryPastAnswerSurvivesTheLossOfTheFolder(tt *testing.T) {
	t := &trial{site: newSite(tt), rng: rand.New(rand.NewPCG(*seed, 0)), past: past{{values: map[string]string{}}}}
	t.s3.SetPageSize(3)
	t.addFaults()
	srv := t.serve("--restore-if-empty")
	for round := range *rounds {
		t.writeUntilKilled(srv)
		if round%3 == 1 {
			srv = t.resumeEarlier()
		} else {
			srv = t.resumeAtEnd()
		}
		t.compare(srv, t.past)
		t.Logf("round %d: %d moments agree", round+1, len(t.past))
	}
	srv.awaitShipped()
	srv.Kill()
	t.ends(t.start(t.command("backup", "verify", t.s3.URL("yore"), "--backup-endpoint", t.s3.Endpoint)), 0, "")

	for _, p := range t.abandoned {
		t.must(os.RemoveAll(t.dir))
		t.restore("--at", p[len(p)-1].time)
		srv := t.serve("--backup-url", "")
		t.compare(srv, p)
		srv.Kill()
	}
}
