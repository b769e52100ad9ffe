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
	backup = flag.Bool("backup", true, "whether the servers back up")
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

// knowledge is what the clients of one server know of its data.
type knowledge struct {
	ledgers   [2]*ledger
	counter   plainCounter
	forgetter forgetter
	reader    pastReader
}

func newKnowledge() *knowledge {
	return &knowledge{ledgers: [2]*ledger{{name: "ledger:a"}, {name: "ledger:b"}}}
}

// verify checks the present.
func (k *knowledge) verify(c *client) {
	for _, l := range k.ledgers {
		l.verify(c)
	}
	k.counter.verify(c)
	k.forgetter.verify(c)
}

// verifyPast asks again about times of all ages.
func (k *knowledge) verifyPast(c *client) {
	for _, l := range k.ledgers {
		for _, m := range sample(l.marks, 40) {
			l.compare(c, m)
		}
	}
	for _, read := range sample(k.reader.seen, 200) {
		read.compare(c)
	}
}

// jobs returns the clients of one server.
func (k *knowledge) jobs(s *instance) []job {
	a, b := k.ledgers[0], k.ledgers[1]
	const ms = time.Millisecond
	jobs := []job{
		{20 * ms, a.round},
		{20 * ms, b.round},
		{10 * ms, k.counter.round},
		{50 * ms, (&feedReader{key: a.name + ":count"}).round},
		{50 * ms, k.reader.round},
		{500 * ms, rewind},
		{500 * ms, (&undoer{name: "undos"}).round},
		{*length / 100, k.forgetter.round},
		{*length / 30, save},
		{40 * ms, churn},
		{40 * ms, churn},
		{50 * ms, wait},
		{100 * ms, requestHTTP},
		{100 * ms, publishAndReceive},
		{200 * ms, (&evictionCounter{}).round},
		{50 * ms, misbehave},
		{200 * ms, s.disk.watch},
	}
	if s.bucket != nil {
		jobs = append(jobs, job{200 * ms, (&undoer{name: "late-undos", late: true}).round}, job{*length / 100, s.bucket.watch})
	}
	return jobs
}

// isLong reports whether the run is long enough to show growth, and for the backup's retention to act.
func isLong() bool { return *length >= time.Minute }

// newBuckets returns a bucket for each server, or none. Idle connections to S3 stay open for longer than a short run.
func newBuckets(t *testing.T) (killed, steady *bucket) {
	switch {
	case !*backup:
		return nil, nil
	case isLong():
		return folderBucket(t), s3Bucket(t)
	}
	return folderBucket(t), folderBucket(t)
}

func TestSoak(t *testing.T) {
	if err := rig.TrackSources(); err != nil {
		t.Fatal(err)
	}
	t.Logf("seed %d", *seed)
	load, stop := context.WithCancel(t.Context())
	ofKilled, ofSteady := newBuckets(t)
	killed, steady := newInstance(t, "killed", ofKilled, stop), newInstance(t, "steady", ofSteady, stop)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()

	idle := steady.measure()
	known := map[*instance]*knowledge{killed: newKnowledge(), steady: newKnowledge()}
	for s, k := range known {
		for i, r := range k.jobs(s) {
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

	defer trend.check(t) // last, since a failure would end the checks of the data
	eventually(t, func() error { return steady.measure().checkIdle(idle) })
	t.Logf("steady: before the load %v; after it %v", idle, steady.measure())
	for s, k := range known {
		s.withClient(nil, k.verify)
		eventually(t, s.disk.withinBudget)
		t.Logf("%s: %v; %v", s.name, s.counts, &s.disk)
		if s.bucket != nil {
			s.closeAndRestore(k)
		} else {
			s.close()
		}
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
