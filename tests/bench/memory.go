package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

// memoryPerKey measures bytes of RssAnon for each of the keyCount items that
// fill stores: the "growth" over the empty server and the "total", two seconds after
// the server has fallen quiet, and the total while it is still "loaded".
func memoryPerKey(fill func(*trial) error) func(*trial) (measurements, error) {
	return func(t *trial) (measurements, error) {
		empty, err := t.memoryAtRest()
		if err != nil {
			return nil, err
		}
		if err := fill(t); err != nil {
			return nil, err
		}
		loaded, err := t.memory()
		if err != nil {
			return nil, err
		}
		if err := t.awaitBackgroundWork(); err != nil {
			return nil, err
		}
		time.Sleep(2 * time.Second)
		full, err := t.memory()
		keys := float64(t.scaled(keyCount))
		return measurements{"growth": (full - empty) / keys, "total": full / keys, "loaded": loaded / keys}, err
	}
}

func (t *trial) fillTwice() error { return errors.Join(t.fill(), t.fill()) }

// memoryUnderOverwrites samples RssAnon while history piles up behind a fixed
// set of keys. Buffers and index building make it rise and fall, so flatness
// is judged by "drift": the late peak over the early one.
func memoryUnderOverwrites(t *trial) (measurements, error) {
	const samples, megabyte = 200, 1e6
	if err := t.fill(); err != nil {
		return nil, err
	}
	before, err := t.memoryAtRest()
	if err != nil {
		return nil, err
	}
	keys, between := t.scaled(keyCount), t.scaled(versionCount)/samples
	overwrite := func(n int) []string { return []string{"SET", key(n % keys), value(keys + n)} }
	seen := make([]float64, samples)
	for i := range seen {
		if err := t.load(i*between, (i+1)*between, overwrite); err != nil {
			return nil, err
		}
		if seen[i], err = t.memory(); err != nil {
			return nil, err
		}
	}
	after, err := t.memoryAtRest()
	return measurements{
		"before": before / megabyte,
		"peak":   slices.Max(seen) / megabyte,
		"after":  after / megabyte,
		"drift":  slices.Max(seen[samples-samples/3:]) / slices.Max(seen[:samples/3]),
	}, err
}

func (t *trial) memoryAtRest() (float64, error) {
	if err := t.awaitBackgroundWork(); err != nil {
		return 0, err
	}
	return t.memory()
}

func (t *trial) memory() (float64, error) { return memoryOf(t.server) }

// memoryOf returns a server's anonymous resident bytes. That leaves out cached
// and mapped files, which the kernel can take back.
func memoryOf(server *rig.Server) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", server.Pid()))
	if err != nil {
		return 0, err
	}
	kb, err := strconv.ParseFloat(strings.TrimSuffix(procField(string(status), "RssAnon"), " kB"), 64)
	if err != nil {
		return 0, fmt.Errorf("read RssAnon: %w", err)
	}
	return kb * 1024, nil
}

// procField returns the value of the first "name: value" line with that name.
func procField(text, name string) string {
	for line := range strings.Lines(text) {
		if label, value, _ := strings.Cut(line, ":"); strings.TrimSpace(label) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
