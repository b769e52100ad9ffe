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

// A job is one kind of client. Its rounds follow each other with a pause between them.
type job struct {
	pause time.Duration
	round func(*client)
}

// newJobs returns the clients of one server, and those whose writes can be verified at any time.
func newJobs() (jobs []job, verify func(*client)) {
	a, b, t, f := &ledger{name: "ledger:a"}, &ledger{name: "ledger:b"}, &plainCounter{}, &forgetter{}
	const ms = time.Millisecond
	jobs = []job{
		{20 * ms, a.round},
		{20 * ms, b.round},
		{10 * ms, t.round},
		{50 * ms, (&feedReader{key: a.name + ":count"}).round},
		{50 * ms, (&pastReader{}).round},
		{500 * ms, rewind},
		{*length / 100, f.round},
		{*length / 30, save},
		{40 * ms, churn},
		{40 * ms, churn},
		{50 * ms, wait},
		{100 * ms, requestHTTP},
		{100 * ms, publishAndReceive},
		{200 * ms, (&evictionCounter{}).round},
		{50 * ms, misbehave},
	}
	return jobs, func(c *client) {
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
	killed, steady := newInstance(t, "killed", stop), newInstance(t, "steady", stop)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()

	idle := steady.measure()
	verifiers := map[*instance]func(*client){}
	for _, s := range []*instance{killed, steady} {
		var jobs []job
		jobs, verifiers[s] = newJobs()
		for i, r := range append(jobs, job{200 * time.Millisecond, s.disk.watch}) {
			running.Go(func() { s.repeat(load, r, rand.New(rand.NewPCG(*seed, uint64(i)))) })
		}
	}
	var trend trend
	running.Go(func() { steady.repeat(load, job{*length / 200, trend.sample}, nil) })

	// One kill falls at a random moment in each share of the time.
	random, began := rand.New(rand.NewPCG(*seed, 1<<32)), time.Now()
	for i := 0; i < *kills; i++ {
		killAt := time.Duration((float64(i) + random.Float64()) / float64(*kills) * float64(*length))
		if !sleep(load, time.Until(began.Add(killAt))) {
			return
		}
		killed.restart()
	}
	sleep(load, time.Until(began.Add(*length)))
	// A busy machine needs longer to get to everything.
	eventually(t, killed.checkCoverage)
	eventually(t, steady.checkCoverage)
	stop()
	running.Wait()
	t.Logf("%d kills in %v", killed.generation, time.Since(began).Round(time.Second))

	trend.check(t)
	eventually(t, func() error { return steady.measure().checkIdle(idle) })
	t.Logf("steady: before the load %v; after it %v", idle, steady.measure())
	for s, verify := range verifiers {
		s.withClient(nil, verify)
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
