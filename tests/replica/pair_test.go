package replica

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/tests/differential"
)

const (
	backlogSize = 2 << 20
	// The workload has few keys, so a later write soon hides a wrong one: compare often.
	batchSize = 40
	// shortLife is the longest lifetime of the keys that expire during a test.
	shortLife = 5 * time.Millisecond
)

// A pair is a primary under a random workload, and a replica that follows it through a link.
type pair struct {
	t                *testing.T
	primary, replica *server
	link             *link
	random           *rand.Rand
	workload         *differential.Workload
	recent           []string // the workload's commands since the last comparison
	markers          int
	past             []moment // if the replica is a Yore
	bookmarks        []string // times on the primary, if that is a Yore
}

// A moment is a time on the replica, and what the primary held then.
type moment struct {
	at   string
	held contents
}

// newPair gives the primary some data before the replica starts. The flags are the primary's.
func newPair(t *testing.T, primary, replica program, flags ...string) *pair {
	p := &pair{t: t, random: rand.New(rand.NewPCG(*seed, 1)), workload: differential.NewWorkload(t, *seed)}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the workload since the last comparison:\n%s", strings.Join(p.recent, "\n"))
		}
	})
	p.primary = primary.start(t, append(flags, "--repl-backlog-size", strconv.Itoa(backlogSize))...)
	p.link = newLink(t, p.primary)
	for range 5 {
		p.write()
	}
	p.replica = replica.start(t, replica.following(p.link.port)...)
	p.compare()
	return p
}

// write sends the primary a batch of the workload, and writes that depend on its clock.
func (p *pair) write() {
	s := p.primary
	db := []string{"0", "0", "1"}[p.random.IntN(3)]
	s.do("SELECT", db)
	for range batchSize {
		p.recent = append(p.recent, fmt.Sprintf("%s: %.40q", db, p.workload.Send(s.conn)))
	}
	if s.program == yore {
		p.writeByHistory()
	}

	s.do("SELECT", ownDB)
	life := strconv.Itoa(1 + p.random.IntN(int(shortLife.Milliseconds())))
	s.do("SET", "expires", "1", "PX", life)
	// A replica that is behind gets these after the deadline, and must keep the key all the same.
	s.do("SET", "reprieved", "1", "PX", life)
	s.do("INCR", "reprieved")
	s.do("PERSIST", "reprieved")
	s.do("SET", "cached:"+life, "1", "EX", "3600")
	s.do("XADD", "events", "MAXLEN", "~", "20", "LIMIT", "500", "*", "life", life)
	s.do("EVAL", "redis.call('SADD', KEYS[1], math.random(99), redis.call('TIME')[2]) redis.call('SPOP', KEYS[1])", "1", "drawn")
}

// writeByHistory uses the commands that only Yore has.
func (p *pair) writeByHistory() {
	s := p.primary
	p.bookmarks = append(p.bookmarks, s.do("NOW").Text)
	last := len(p.bookmarks) - 1
	earlier := p.bookmarks[max(0, last-1-p.random.IntN(3))]
	var args []string
	switch p.random.IntN(5) {
	case 0:
		args = []string{"REWIND", earlier}
	case 1:
		args = []string{"UNDO", earlier, p.bookmarks[last], "COMMAND", []string{"set", "del", "xadd", "sadd"}[p.random.IntN(4)]}
	case 2:
		args = []string{"UNDO", earlier, p.bookmarks[last], "ONCONFLICT", "FORCE"}
	default:
		s.do("SELECT", ownDB)
		args = []string{"CAS", "swapped", s.do("VERSION", "swapped").Text, earlier}
	}
	p.recent = append(p.recent, strings.Join(args, " "))
	s.do(args...)
}

// compare waits for the replica, and requires the same data on both.
func (p *pair) compare() {
	p.t.Helper()
	time.Sleep(shortLife + time.Millisecond) // so that nothing expires between the two readings
	p.replica.catchUp(p.primary)
	held := p.primary.read(present)
	p.replica.mustHold(held, present)
	if p.replica.program == yore {
		p.past = append(p.past, moment{p.replica.do("NOW").Text, held})
	}
	p.recent = nil
}

// finish makes the checks that cover a whole run.
func (p *pair) finish() {
	p.t.Helper()
	p.compare()
	for _, db := range databases {
		p.primary.do("SELECT", db)
		p.replica.do("SELECT", db)
		eventually(p.t, "the replica has dropped the expired keys of database "+db, func() bool {
			return p.primary.do("DBSIZE").Int == p.replica.do("DBSIZE").Int
		})
	}
	if p.replica.program != yore {
		return
	}
	if n := p.replica.info("keys_not_followed"); n != "0" {
		p.t.Errorf("the replica counts %q keys as not followed", n)
	}
	for _, m := range p.past {
		p.replica.mustHold(m.held, m.at)
	}
}

// marker returns text that has not crossed the link yet, and is too short to be compressed.
func (p *pair) marker() string {
	p.markers++
	return fmt.Sprintf("<marker %d>", p.markers)
}

// syncing runs a fault, and requires that the replica then needs a full copy, or does not.
func (p *pair) syncing(wantCopy bool, fault func()) {
	p.t.Helper()
	copiesBefore, resumesBefore := p.link.syncs()
	fault()
	p.link.connect(p.primary)
	p.compare()
	copies, resumes := p.link.syncs()
	if copies > copiesBefore != wantCopy || !wantCopy && resumes == resumesBefore {
		p.t.Fatalf("%d full copies and %d resumptions; a copy was wanted: %t", copies-copiesBefore, resumes-resumesBefore, wantCopy)
	}
}
