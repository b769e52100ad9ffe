package main

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

const jobCount = 20_000 // at full scale

//go:embed sidekiq.rb
var sidekiqApp []byte

// Ruby fills the clients' core long before a server fills its own, so the rate says little about
// the server. The second row says what a job costs it.
var sidekiqBenchmark = benchmark{
	name:    "sidekiq",
	measure: sidekiqJobs,
	rows: []row{
		{label: "Sidekiq jobs enqueued and run, per second, limited by Ruby", metric: "rate", against: redisEverysec},
		{label: "The server's processor time for each Sidekiq job, µs", metric: "cpu", against: redisEverysec},
	},
}

// sidekiqJobs has one process enqueue jobs while a worker of ten threads runs them.
func sidekiqJobs(t *trial) (measurements, error) {
	app := filepath.Join(t.dir, "app.rb")
	if err := os.WriteFile(app, sidekiqApp, 0o600); err != nil {
		return nil, err
	}
	env := []string{"PATH=" + os.Getenv("PATH"), "REDIS_URL=redis://" + t.server.Addr()}
	worker, err := rig.Start(rig.Command{Args: []string{"sidekiq", "--require", app, "--concurrency", "10"}, Dir: t.dir, Env: env})
	if err != nil {
		return nil, err
	}
	defer worker.Kill()
	if err := t.awaitSidekiq(); err != nil {
		return nil, fmt.Errorf("%w\n%s", err, worker.Output())
	}

	jobs := t.scaled(jobCount)
	var complaints bytes.Buffer
	producer := exec.CommandContext(t.ctx, "ruby", app, strconv.Itoa(jobs))
	producer.Env, producer.Stderr = env, &complaints
	before, err := processorTime(t.server.Pid())
	if err != nil {
		return nil, err
	}
	out, err := producer.Output()
	if err != nil {
		return nil, fmt.Errorf("ruby: %w\n%s%s", err, &complaints, worker.Output())
	}
	after, err := processorTime(t.server.Pid())
	if err != nil {
		return nil, err
	}
	seconds, err := strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
	return measurements{"rate": float64(jobs) / seconds, "cpu": float64((after - before).Microseconds()) / float64(jobs)}, err
}

// awaitSidekiq waits until a worker has announced itself.
func (t *trial) awaitSidekiq() error {
	for deadline := time.Now().Add(rig.Patience); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if workers, err := successful(t.conn.Do("SCARD", "processes")); err != nil || workers.Int > 0 {
			return err
		}
	}
	return errors.New("the Sidekiq worker did not start")
}

// processorTime returns how long a process and the children that it has waited for have run, in the
// kernel too.
func processorTime(pid int) (time.Duration, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return 0, err
	}
	// After the program's name come 11 other fields, and then four times in hundredths of a second.
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	var user, system, childUser, childSystem int64
	_, err = fmt.Sscan(strings.Join(fields[11:], " "), &user, &system, &childUser, &childSystem)
	return time.Duration(user+system+childUser+childSystem) * 10 * time.Millisecond, err
}
