package soak

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const (
	goroutines  = "go_goroutines"
	descriptors = "descriptors"               // see countDescriptors
	heap        = "go_memstats_next_gc_bytes" // follows the live heap, and not the garbage
	resident    = "process_resident_memory_bytes"
	clients     = "yore_connected_clients"
	blocked     = "yore_blocked_clients"
	channels    = "yore_pubsub_channels"
)

// usage is what a server holds, by the name of its metric.
type usage map[string]int64

func scrape(c *client) usage {
	_, text := c.request("GET", "/metrics", "")
	u := usage{}
	for _, name := range []string{goroutines, heap, resident, clients, blocked, channels} {
		_, rest, _ := strings.Cut(text, "\n"+name+" ")
		number, _, _ := strings.Cut(rest, "\n")
		value, err := strconv.ParseFloat(number, 64)
		if err != nil && (runtime.GOOS == "linux" || !strings.HasPrefix(name, "process_")) {
			c.fatalf("no metric %s: %v", name, err)
		}
		u[name] = int64(value)
	}
	u[descriptors] = c.countDescriptors()
	return u
}

// countDescriptors leaves out one for each file in the data folder: the server may keep each open, and
// their number comes and goes. It returns 0 where there is no /proc.
func (c *client) countDescriptors() (n int64) {
	dir := fmt.Sprintf("/proc/%d/fd", c.server.Pid())
	entries, err := os.ReadDir(dir)
	if runtime.GOOS == "linux" {
		c.must(err)
	}
	seen := make(map[string]bool)
	for _, e := range entries {
		target, err := os.Readlink(filepath.Join(dir, e.Name()))
		if err != nil {
			continue // it has just been closed
		}
		if filepath.Dir(target) != c.disk.dir || strings.HasSuffix(target, " (deleted)") || seen[target] {
			n++
		}
		seen[target] = true
	}
	return n
}

func (s *instance) measure() (u usage) {
	s.withClient(nil, func(c *client) { c.do("PING"); u = scrape(c) })
	return u
}

// checkIdle checks that a server whose clients have all left holds nothing more for them.
func (u usage) checkIdle(idle usage) error {
	for name, slack := range map[string]int64{clients: 0, blocked: 0, channels: 0, goroutines: 2, descriptors: 4} {
		if u[name] > idle[name]+slack {
			return fmt.Errorf("%s was %d before the load, and is %d after it", name, idle[name], u[name])
		}
	}
	return nil
}

// A trend is a server's usage through the run.
type trend []usage

func (tr *trend) sample(c *client) { *tr = append(*tr, scrape(c)) }

// check compares the last quarter of the run with the second; in the first, memory and history fill.
// A run of seconds is all filling, so it has only the check of what is left after the load.
func (tr trend) check(t *testing.T) {
	if !isLong() || len(tr) < 4 {
		return
	}
	// Half of the heap's slack is for the maps of removed keys' versions. They have a fixed number of
	// entries, but double from 1 to 2 MB after some ten minutes of replacing them, and the metric counts that twice.
	for name, slack := range map[string]int64{goroutines: 10, descriptors: 10, heap: 4 << 20, resident: 4 << 20} {
		var levels [4]int64
		for q := range levels {
			var values []int64
			for _, u := range tr[q*len(tr)/4 : (q+1)*len(tr)/4] {
				values = append(values, u[name])
			}
			slices.Sort(values)
			levels[q] = values[len(values)/2]
			if name == heap { // reads of the past that are under way add much to it, while a leak raises its lows too
				levels[q] = values[len(values)/10]
			}
		}
		t.Logf("steady: %s by quarter: %v", name, levels)
		if levels[3] > levels[1]+levels[1]/10+slack {
			t.Errorf("%s grew from %d to %d", name, levels[1], levels[3])
		}
	}
}
