package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/yoredb/yore/tests/internal/rig"
)

const quickDivisor = 50

// A lab runs trials, one at a time.
type lab struct {
	options
	dir          string
	redisVersion string
}

// results hold each contender's measurements, one set for each round.
type results map[*contender][]measurements

// newLab builds Yore and then pins this process, and so the clients that it
// starts, to the clients' core.
func newLab(o options, dir string) (*lab, error) {
	for _, tool := range []string{"taskset", "redis-server", "redis-benchmark"} {
		if _, err := exec.LookPath(tool); err != nil {
			return nil, err
		}
	}
	version, err := exec.Command("redis-server", "--version").Output()
	if err != nil {
		return nil, fmt.Errorf("redis-server --version: %w", err)
	}
	l := &lab{options: o, dir: dir}
	l.redisVersion, _, _ = strings.Cut(strings.TrimSpace(string(version)), " sha=")
	if l.binary == "" {
		if l.binary, err = rig.BuildAsShipped(dir); err != nil {
			return nil, err
		}
	}
	pin := exec.Command("taskset", "-a", "-p", "-c", strconv.Itoa(o.clientCPU), strconv.Itoa(os.Getpid()))
	if out, err := pin.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("pin the clients to core %d: %w\n%s", o.clientCPU, err, out)
	}
	runtime.GOMAXPROCS(1)
	return l, nil
}

func (l *lab) scaled(n int) int {
	if l.quick {
		return n / quickDivisor
	}
	return n
}

func (l *lab) describe() string {
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo") // the model is a nicety
	cpu := strings.TrimSpace(procField(string(cpuinfo), "model name") + " " + runtime.GOARCH)
	return fmt.Sprintf("%s, %d cores; %s; %s.\n"+
		"%d keys of 16 bytes with %d-byte values; %d requests for a rate; %d versions for history.\n"+
		"Medians, with the lowest and highest in brackets. Rounds: %d.",
		cpu, runtime.NumCPU(), runtime.Version(), l.redisVersion,
		l.scaled(keyCount), valueSize, l.scaled(requestCount), l.scaled(versionCount), l.rounds)
}

func (l *lab) run(ctx context.Context, b benchmark) (results, error) {
	contenders := []*contender{yore}
	for _, r := range b.rows {
		if r.against != nil && !slices.Contains(contenders, r.against) {
			contenders = append(contenders, r.against)
		}
	}
	res := results{}
	for round := range l.rounds {
		for turn := range contenders {
			c := contenders[(round+turn)%len(contenders)] // nobody always goes first
			f, err := l.try(ctx, b, c)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", c.name, err)
			}
			fmt.Fprintf(os.Stderr, "%s, round %d, %s: %v\n", b.name, round+1, c.name, f)
			res[c] = append(res[c], f)
		}
	}
	return res, nil
}

// try measures a fresh server in a fresh folder.
func (l *lab) try(ctx context.Context, b benchmark, c *contender) (measurements, error) {
	dir, err := os.MkdirTemp(l.dir, "trial-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()

	program, serve := rig.Redis(), rig.Serve
	if c == yore || c == yoreWithoutHTTP || c == yoreUncompressed || c == yoreWithoutBackup {
		if program = []string{l.binary, "serve"}; b.node {
			serve = rig.ServeNode
		}
	}
	var httpPort string
	if c == yore && b.http {
		if httpPort, err = rig.FreePort(); err != nil {
			return nil, err
		}
		program = append(program, "--http-port", httpPort)
	}
	if c == yore && b.backup {
		program = append(program, "--backup-url", backupURL(dir))
	}
	pinned := []string{"taskset", "-c", strconv.Itoa(l.serverCPU)}
	if b.bothCores {
		pinned[2] += "," + strconv.Itoa(l.clientCPU)
	}
	t := &trial{ctx: ctx, dir: dir, scaled: l.scaled, yore: program[0] == l.binary, httpPort: httpPort, pinned: pinned, binary: l.binary}
	var cleanups []func()
	defer func() {
		for _, cleanup := range cleanups {
			cleanup()
		}
	}()
	launch := func(dir string, flags ...string) (*rig.Server, error) {
		server, err := serve(rig.Command{
			Args: slices.Concat(pinned, program, c.flags, b.flags, flags),
			Dir:  dir,
			Env:  []string{"PATH=" + os.Getenv("PATH")},
		})
		if err == nil {
			spare := context.AfterFunc(ctx, server.Kill) // an interrupt breaks the trial's connection
			cleanups = append(cleanups, func() { spare() }, server.Kill)
		}
		return server, err
	}
	t.start = func() error {
		server, err := launch(dir)
		if err != nil {
			return err
		}
		conn, err := server.Dial()
		if t.server, t.conn = server, conn; err == nil {
			cleanups = append(cleanups, func() { _ = conn.Close() })
		}
		return err
	}
	t.another = func(flags ...string) (*rig.Server, error) {
		own, err := os.MkdirTemp(dir, "another-")
		if err != nil {
			return nil, err
		}
		return launch(own, flags...)
	}
	if err := t.start(); err != nil {
		return nil, err
	}
	f, err := b.measure(t)
	if err != nil {
		return nil, fmt.Errorf("%w\nthe server's output:\n%s", err, t.server.Output())
	}
	return f, nil
}
