package main

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"os/exec"
	"strconv"
)

// throughput measures "rate", in thousands of requests a second, by running
// redis-benchmark with 50 clients and the given arguments, which must name one
// test or command. If prepare is not nil it loads the server first.
func throughput(prepare func(*trial) error, args ...string) func(*trial) (measurements, error) {
	return func(t *trial) (measurements, error) {
		if prepare != nil {
			if err := prepare(t); err != nil {
				return nil, err
			}
		}
		if err := t.awaitBackgroundWork(); err != nil {
			return nil, err
		}
		common := []string{
			"-h", "127.0.0.1", "-p", t.server.Port, "--csv", "-c", "50", "-d", strconv.Itoa(valueSize),
			"-r", strconv.Itoa(t.scaled(keyCount)), "-n", strconv.Itoa(t.scaled(requestCount) / max(t.divisor, 1)),
		}
		var complaints bytes.Buffer
		cmd := exec.CommandContext(t.ctx, "redis-benchmark", append(common, args...)...)
		cmd.Stderr = &complaints
		out, err := cmd.Output() // an error reply ends redis-benchmark with status 1
		if err != nil {
			return nil, fmt.Errorf("redis-benchmark: %w\n%s", err, &complaints)
		}
		rate, err := parseRate(out)
		return measurements{"rate": rate / 1000}, err
	}
}

// sparingly sends only one in so many of the requests, for a case in which each is slow.
func sparingly(divisor int, measure func(*trial) (measurements, error)) func(*trial) (measurements, error) {
	return func(t *trial) (measurements, error) {
		t.divisor = divisor
		return measure(t)
	}
}

func parseRate(out []byte) (float64, error) {
	records, err := csv.NewReader(bytes.NewReader(out)).ReadAll()
	if err != nil || len(records) != 2 || len(records[0]) < 2 || records[0][1] != "rps" {
		return 0, fmt.Errorf("want a header and one result from redis-benchmark, got %q", out)
	}
	return strconv.ParseFloat(records[1][1], 64)
}
