package soak

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/testutil/s3test"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/tests/internal/rig"
)

// A bucket is where an instance backs up to.
type bucket struct {
	access []string // its URL, and the flags that reach it
	store  objstore.Store
	peak   int64
}

func folderBucket(t *testing.T) *bucket {
	dir := t.TempDir()
	url := "file:///" + strings.TrimPrefix(filepath.ToSlash(dir), "/")
	return &bucket{access: []string{url}, store: objstore.NewFolder(dir)}
}

func s3Bucket(t *testing.T) *bucket {
	s3 := s3test.Start(t)
	return &bucket{access: []string{s3.URL("soak"), "--backup-endpoint", s3.Endpoint}, store: s3.Direct("soak")}
}

func backupRetention() time.Duration { return max(*length/6, 10*time.Second).Round(time.Second) }

// serverFlags has the smallest cache, which fills early in the run.
func (b *bucket) serverFlags() []string {
	return slices.Concat([]string{"--backup-url"}, b.access, []string{
		"--backup-interval", "100ms", "--backup-retention", backupRetention().String(), "--backup-cache-size", "1mb",
	})
}

// measure returns the bytes of all objects, whether or not the manifest lists them.
func (b *bucket) measure(c *client) (total int64) {
	for object, err := range b.store.List(c.t.Context(), "", "") {
		c.must(err)
		total += object.Size
	}
	return total
}

func (c *client) infoNumber(section, field string) int64 {
	n, err := strconv.ParseInt(c.info(section, field), 10, 64)
	c.must(err)
	return n
}

// watch fails if the server is refused, or keeps its backup for longer than retention allows.
func (b *bucket) watch(c *client) {
	b.peak = max(b.peak, b.measure(c))
	if state := c.info("backup", "backup_state"); state != "ok" && state != "starting" {
		c.fatalf("the backup is %s: %s", state, c.info("backup", "backup_error"))
	}
	// Retention makes its first pass a minute after a start, so a server that is killed may never make one.
	horizon := c.info("backup", "backup_horizon")
	if c.bornIn > 0 || horizon == "" {
		return
	}
	const betweenPasses = 80 * time.Second
	limit := backupRetention() + betweenPasses + backupRetention()/4 + rig.Patience/2
	if horizon < timespec.Format(time.Now().Add(-limit).UnixNano()) {
		c.fatalf("the backup reaches back to %s, which is more than %v", horizon, limit)
	}
}

// settled returns an error while the backup lacks a write or has a forgotten key.
func (s *instance) settled() (err error) {
	s.withClient(nil, func(c *client) {
		info := c.do("INFO everything").Text
		for field, want := range map[string]string{
			"backup_state": "ok", "backup_lag_seconds": "0.000", "backup_pending_bytes": "0", "history_forget_pending": "0",
		} {
			if got := rig.InfoField(info, field); got != want {
				err = fmt.Errorf("%s: %s is %s", s.name, field, got)
			}
		}
	})
	return err
}

// checkListed fails if the bucket holds much that the manifest does not list: more than its own
// objects, and an upload for each kill.
func (b *bucket) checkListed(c *client) {
	var status struct{ Bytes int64 }
	c.must(json.Unmarshal(c.run(slices.Concat([]string{"backup", "status", "--json"}, b.access)...), &status))
	total := b.measure(c)
	c.t.Logf("%s: the bucket peaked at %d KB, and has %d KB, of which the manifest lists %d KB", c.name, b.peak>>10, total>>10, status.Bytes>>10)
	if limit := status.Bytes + status.Bytes/4 + 1<<20 + int64(c.bornIn)*c.disk.snapshot; total > limit {
		c.fatalf("the bucket holds %d bytes, and the manifest lists %d", total, status.Bytes)
	}
}

// restore starts a server that has no backup on what "yore restore" makes, and trims none of it.
func (s *instance) restore(name string, flags ...string) *instance {
	r := &instance{t: s.t, name: s.name + ", " + name, abort: s.abort, counts: map[string]int{}}
	r.disk.dir = s.t.TempDir()
	s.run(slices.Concat([]string{"restore", "--dir", r.disk.dir}, s.bucket.access, flags)...)
	s.endIfFailed()
	r.begin()
	return r
}

// closeAndRestore is close for an instance with a backup. The backup must be sound, and must give
// what the clients have seen: at its end, and at an earlier time.
func (s *instance) closeAndRestore(known *knowledge) {
	eventually(s.t, s.settled)
	s.withClient(nil, s.bucket.checkListed)
	s.close()
	s.run(slices.Concat([]string{"backup", "verify"}, s.bucket.access)...)

	var status struct {
		Shards []struct{ Spans []struct{ From, To string } }
	}
	if err := json.Unmarshal(s.run(slices.Concat([]string{"backup", "status", "--json"}, s.bucket.access)...), &status); err != nil {
		s.t.Fatal(err)
	}
	spans := status.Shards[0].Spans
	from := spans[len(spans)-1].From
	if len(spans) > 1 && isLong() { // a short run has so small a budget that a busy machine may trim what it has not shipped
		s.failf("the backup has gaps, though its store never failed: %v", spans)
	}

	whole := s.restore("restored", "--since", "0")
	whole.withClient(nil, func(c *client) {
		if horizon := c.info("history", "history_horizon"); horizon > from {
			c.fatalf("the history starts at %s, and the backup's at %s", horizon, from)
		}
		known.verify(c)
		known.verifyPast(c)
	})
	whole.close()
	s.t.Logf("%s: %v", whole.name, whole.counts)

	l := known.ledgers[0]
	marks := slices.DeleteFunc(slices.Clone(l.marks), func(m mark) bool { return m.time < from })
	if len(marks) == 0 || whole.counts["past answers"] == 0 {
		s.t.Fatalf("%s: the backup starts at %s, which is after all that the clients remember", s.name, from)
	}
	m := pick(rand.New(rand.NewPCG(*seed, 0)), marks)
	earlier := s.restore("restored to "+m.time, "--at", m.time, "--since", "now")
	earlier.withClient(nil, func(c *client) {
		c.counter(l.name+":count", m.steps, m.steps)
		l.compare(c, mark{steps: m.steps})
	})
	earlier.close()
}
