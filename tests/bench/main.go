// Command bench measures Yore, with its defaults, beside redis-server, and
// prints a Markdown table. It needs Linux, two cores, taskset, redis-server,
// redis-benchmark, wrk for the case http, and Sidekiq 6 for the case sidekiq.
//
//	go run ./tests/bench                      everything, five rounds
//	go run ./tests/bench -only set,get        some cases
//	go run ./tests/bench -quick -rounds 1     a check that it runs; the numbers mean little
//
// The server is pinned to one core and its clients to another. Every round of
// every case gets a fresh server and folder, and the servers take turns within
// each round so that a noisy spell falls on all of them. Data goes under
// $TMPDIR, which should be on the disk to be measured.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
)

type options struct {
	rounds               int
	only                 string
	quick, bare          bool
	binary               string
	serverCPU, clientCPU int
}

func main() {
	var o options
	flag.IntVar(&o.rounds, "rounds", 5, "rounds of each case")
	flag.StringVar(&o.only, "only", "", "comma-separated cases to run, of: "+strings.Join(caseNames(), ", "))
	flag.BoolVar(&o.quick, "quick", false, "use a fiftieth of the keys and requests")
	flag.StringVar(&o.binary, "binary", "", "absolute path of a yore binary to measure, instead of building one")
	flag.IntVar(&o.serverCPU, "server-cpu", 0, "core for the server")
	flag.IntVar(&o.clientCPU, "client-cpu", 1, "core for the clients")
	flag.BoolVar(&o.bare, "bare", false, "be the bare HTTP server of the case http")
	flag.Parse()
	if err := run(o); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(o options) error {
	if o.bare {
		return serveBare()
	}
	if o.rounds < 1 {
		return fmt.Errorf("-rounds must be at least 1, not %d", o.rounds)
	}
	chosen, err := choose(o.only)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	dir, err := os.MkdirTemp("", "yore-bench-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	l, err := newLab(o, dir)
	if err != nil {
		return err
	}

	fmt.Printf("%s\n\n%s", l.describe(), tableHeader)
	for _, b := range chosen {
		res, err := l.run(ctx, b)
		if err != nil {
			return fmt.Errorf("%s: %w", b.name, err)
		}
		for _, r := range b.rows {
			fmt.Println(r.format(res, !o.quick))
		}
	}
	return nil
}

func choose(only string) ([]benchmark, error) {
	if only == "" {
		return benchmarks, nil
	}
	var chosen []benchmark
	for name := range strings.SplitSeq(only, ",") {
		i := slices.Index(caseNames(), name)
		if i < 0 {
			return nil, fmt.Errorf("no case %q; there are %s", name, strings.Join(caseNames(), ", "))
		}
		chosen = append(chosen, benchmarks[i])
	}
	return chosen, nil
}

func caseNames() []string {
	var names []string
	for _, b := range benchmarks {
		names = append(names, b.name)
	}
	return names
}
