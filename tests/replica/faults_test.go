package replica

import (
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/tests/internal/rig"
)

const (
	byResuming = false
	byCopying  = true
)

// A fault ends with the two servers compared.
type fault struct {
	name string
	run  func(*pair)
}

var faults = []fault{
	{"the link is cut", (*pair).cutBetweenCommands},
	{"the link is cut in a command", (*pair).cutInCommand},
	{"the link is cut in a transaction", (*pair).cutInTransaction},
	{"the link is cut in a full copy", (*pair).cutInCopy},
	{"the backlog overflows", (*pair).missBacklog},
	{"the replica is killed", (*pair).killReplica},
	{"the replica is killed in a full copy", (*pair).killReplicaInCopy},
	{"the primary is killed", (*pair).killPrimary},
	{"the primary evicts", (*pair).evict},
}

func TestYoreFollowsYoreThroughFaults(t *testing.T) {
	t.Parallel()
	newPair(t, yore, yore).runFaults()
}

func (p *pair) runFaults() {
	for range *rounds {
		for _, i := range p.random.Perm(len(faults)) {
			for range 6 {
				p.write()
				p.compare()
			}
			p.t.Log(faults[i].name)
			faults[i].run(p)
		}
	}
	p.finish()
}

func (p *pair) cutBetweenCommands() {
	p.syncing(byResuming, func() {
		p.write()
		p.link.cut()
		p.write()
	})
}

func (p *pair) cutInCommand() {
	p.syncing(byResuming, func() {
		marker := p.marker()
		p.link.cutAfter(marker)
		p.primary.do("SELECT", ownDB)
		p.primary.do("RPUSH", "halves", "first", marker+" and the rest", "last")
		p.link.awaitCut()
		p.primary.do("INCR", "after-cut") // which no SELECT precedes
	})
}

func (p *pair) cutInTransaction() {
	p.syncing(byResuming, func() {
		marker := p.marker()
		p.link.cutAfter(marker)
		p.primary.do("SELECT", ownDB)
		p.primary.do("MULTI")
		for _, key := range []string{"debit", marker, "credit"} {
			p.primary.do("INCR", key)
		}
		p.primary.do("EXEC")
		p.link.awaitCut()
		eventually(p.t, "the replica sees the cut", func() bool { return p.replica.info("master_link_status") == "down" })
		p.replica.do("SELECT", ownDB)
		if sums := p.replica.do("MGET", "debit", "credit"); sums.Elems[0].Text != sums.Elems[1].Text {
			p.t.Fatalf("the replica shows half a transaction: %v", sums)
		}
	})
}

// overflow cuts the link, and writes more than the backlog holds. No key is left changed.
func (p *pair) overflow() {
	const size = 64 << 10
	p.link.cut()
	eventually(p.t, "the primary sees the cut", func() bool { return p.primary.info("connected_slaves") == "0" })
	p.primary.do("SELECT", ownDB)
	for n := range 2 * backlogSize / size {
		p.primary.do("SET", "padding", strings.Repeat("ab"[n%2:][:1], size))
	}
	p.primary.do("DEL", "padding")
}

func (p *pair) missBacklog() {
	if p.replica.program != yore {
		p.syncing(byCopying, p.overflow)
		return
	}
	before := p.versions()
	p.syncing(byCopying, p.overflow)
	for at, version := range p.versions() {
		if version != before[at] {
			p.t.Errorf("a full copy took the unchanged key %q from version %d to %d", at, before[at], version)
		}
	}
}

// versions leaves out the fence, and streams with groups: a copy brings what describeStream omits.
func (p *pair) versions() map[place]int64 {
	versions := map[place]int64{}
	for at, held := range p.replica.read(present) {
		if at.key != "fence" && (!strings.HasPrefix(held, "stream") || !strings.Contains(held, `"group"`)) {
			p.replica.do("SELECT", at.db)
			versions[at] = p.replica.do("VERSION", at.key).Int
		}
	}
	return versions
}

// interruptCopy leaves the replica with part of a full copy.
func (p *pair) interruptCopy() {
	p.overflow()
	p.write()
	marker := p.marker()
	p.primary.do("SET", "in-copy", marker)
	p.link.cutAfter(marker)
	p.link.connect(p.primary)
	p.link.awaitCut()
}

func (p *pair) cutInCopy() {
	p.interruptCopy()
	p.syncing(byCopying, p.write)
}

func (p *pair) killReplicaInCopy() {
	p.interruptCopy()
	p.replica.Kill()
	p.replica.run(rig.Serve)
	p.syncing(byCopying, p.write)
}

func (p *pair) killReplica() {
	p.syncing(byResuming, func() {
		p.replica.do("SAVE") // Redis keeps its position only there; Yore must add its log to it
		p.write()
		p.replica.Kill()
		p.write()
		p.replica.run(rig.Serve)
	})
}

// killPrimary has a Redis come back without its last writes, which the replica must then drop.
func (p *pair) killPrimary() {
	p.primary.do("SAVE")
	p.write()
	p.compare()
	p.write()
	p.primary.Kill()
	p.link.cut()
	p.primary.run(rig.Serve)
	p.write()
	p.link.connect(p.primary)
	p.compare()
}

func (p *pair) evict() {
	s := p.primary
	s.do("SELECT", ownDB)
	s.do("SET", "evicted", "1", "EX", "3600")
	p.compare()
	s.do("CONFIG", "SET", "maxmemory-policy", "volatile-random", "maxmemory", "1")
	eventually(p.t, "the primary has evicted", func() bool {
		s.try("SET", "pressure", "1")
		return !slices.Contains(s.do("KEYS", "*").Texts(), "evicted")
	})
	s.do("CONFIG", "SET", "maxmemory", "0")
	p.compare()
}
