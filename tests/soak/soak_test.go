package soak

import (
	"context"
	"flag"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

var (
	binary = flag.String("binary", "", "absolute path of a yore binary to test, instead of building one")
	length = flag.Duration("soak", 4*time.Second, "how long the load lasts")
	kills  = flag.Int("kills", 2, "how many times to kill the server")
	seed   = flag.Uint64("seed", 1, "seed for the commands and the moments of the kills")
)

func TestMain(m *testing.M) {
	flag.Parse()
	if *binary == "" {
		defer rig.Provide(binary, rig.Build)()
	}
	m.Run()
}

// A role is one kind of client. Its rounds follow each other with a pause between them.
type role struct {
	pause time.Duration
	round func(*client)
}

// cast returns the clients of one server, and those whose writes can be verified at any time.
func cast() (roles []role, verify func(*client)) {
	a, b, t, f := &ledger{name: "ledger:a"}, &ledger{name: "ledger:b"}, &tally{}, &forgetter{}
	const ms = time.Millisecond
	roles = []role{
		{20 * ms, a.round},
		{20 * ms, b.round},
		{10 * ms, t.round},
		{50 * ms, (&follower{key: a.name + ":count"}).round},
		{50 * ms, (&witness{}).round},
		{500 * ms, rewind},
		{*length / 100, f.round},
		{*length / 30, save},
		{40 * ms, churn},
		{40 * ms, churn},
		{50 * ms, wait},
		{100 * ms, browse},
		{100 * ms, converse},
		{200 * ms, (&auditor{}).round},
		{50 * ms, pester},
	}
	return roles, func(c *client) {
		a.verify(c)
		b.verify(c)
		t.verify(c)
		f.verify(c)
	}
}

func TestSoak(t *testing.T) {
	if err := rig.TrackSources(); err != nil {
		t.Fatal(err)
	}
	t.Logf("seed %d", *seed)
	load, stop := context.WithCancel(t.Context())
	killed, steady := newSite(t, "killed", stop), newSite(t, "steady", stop)
	var players sync.WaitGroup
	defer players.Wait()
	defer stop()

	idle := steady.measure()
	verifiers := map[*site]func(*client){}
	for _, s := range []*site{killed, steady} {
		var roles []role
		roles, verifiers[s] = cast()
		for i, r := range append(roles, role{200 * time.Millisecond, s.disk.watch}) {
			players.Go(func() { s.play(load, r, rand.New(rand.NewPCG(*seed, uint64(i)))) })
		}
	}
	var trend trend
	players.Go(func() { steady.play(load, role{*length / 200, trend.sample}, nil) })

	// One kill falls at a random moment in each share of the time.
	dice, began := rand.New(rand.NewPCG(*seed, 1<<32)), time.Now()
	for i := 0; i < *kills; i++ {
		moment := time.Duration((float64(i) + dice.Float64()) / float64(*kills) * float64(*length))
		if !sleep(load, time.Until(began.Add(moment))) {
			return
		}
		killed.restart()
	}
	sleep(load, time.Until(began.Add(*length)))
	// A busy machine needs longer to get to everything.
	eventually(t, killed.didEverything)
	eventually(t, steady.didEverything)
	stop()
	players.Wait()
	t.Logf("%d kills in %v", killed.life, time.Since(began).Round(time.Second))

	trend.check(t)
	eventually(t, func() error { return steady.measure().settled(idle) })
	t.Logf("steady: before the load %v; after it %v", idle, steady.measure())
	for s, verify := range verifiers {
		s.visit(nil, verify)
		eventually(t, s.disk.withinBudget)
		s.close()
		t.Logf("%s: %v; %v", s.name, s.counts, &s.disk)
	}
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// eventually calls try until it succeeds, and ends the test if it does not or has failed already.
func eventually(t *testing.T, try func() error) {
	t.Helper()
	for deadline := time.Now().Add(rig.Patience); !t.Failed(); time.Sleep(50 * time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Errorf("after %v: %v", rig.Patience, err)
		}
	}
	t.FailNow()
}
