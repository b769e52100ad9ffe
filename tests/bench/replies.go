package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	oneMB         = 1 << 20
	replyValues   = 300
	scriptRepeats = 900
	randomRepeats = 10_000_000
)

var replyBenchmarks = []benchmark{
	replyBenchmark("reply-mget", "MGET of 300 values of 1 MB", redisVolatile, func(t *trial) ([]string, error) {
		request := []string{"MGET"}
		for n := range t.scaled(replyValues) {
			if err := t.setMegabyte(key(n)); err != nil {
				return nil, err
			}
			request = append(request, key(n))
		}
		return request, nil
	}),
	replyBenchmark("reply-repeat", "MGET of one 1 MB value 300 times", redisVolatile, func(t *trial) ([]string, error) {
		return append([]string{"MGET"}, slices.Repeat([]string{"k"}, t.scaled(replyValues))...), t.setMegabyte("k")
	}),
	replyBenchmark("reply-script", "A script returns one 1 MB string 900 times", redisVolatile, func(t *trial) ([]string, error) {
		const script = "local s, r = string.rep('x', 2^20), {} for i = 1, ARGV[1] do r[i] = s end return r"
		return []string{"EVAL", script, "0", strconv.Itoa(t.scaled(scriptRepeats))}, nil
	}),
	// Redis has no output limit unless it is given one, and then it drops the client.
	replyBenchmark("reply-refused", "SRANDMEMBER of a 1 KB member 10 million times, which is refused", nil, func(t *trial) ([]string, error) {
		_, err := successful(t.conn.Do("SADD", "s", strings.Repeat("x", 1<<10)))
		return []string{"SRANDMEMBER", "s", strconv.Itoa(-randomRepeats)}, err
	}),
	replyBenchmark("reply-history", "HISTORY of an 8 MB value after 99 APPENDs", nil, func(t *trial) ([]string, error) {
		if _, err := successful(t.conn.Do("SET", "k", strings.Repeat("x", t.scaled(8*oneMB)))); err != nil {
			return nil, err
		}
		return []string{"HISTORY", "k"}, t.load(0, 99, func(int) []string { return []string{"APPEND", "k", "y"} })
	}),
}

// replyBenchmark measures the one request that prepare returns.
func replyBenchmark(name, what string, against *contender, prepare func(*trial) ([]string, error)) benchmark {
	peak := row{label: what + ": growth of peak RSS, MB", metric: "peak", against: against, target: atMost(64)}
	if against != nil {
		peak.target = atMost(1.25)
	}
	return benchmark{
		name: name,
		rows: []row{peak, {label: what + ": another client's longest wait, ms", metric: "wait", against: against}},
		measure: func(t *trial) (measurements, error) {
			request, err := prepare(t)
			if err = errors.Join(err, t.awaitBackgroundWork()); err != nil {
				return nil, err
			}
			return t.costOfReply(request)
		},
	}
}

// setMegabyte gives a key a value that no other key has.
func (t *trial) setMegabyte(name string) error {
	_, err := successful(t.conn.Do("SET", name, name+strings.Repeat("x", oneMB-len(name))))
	return err
}

// costOfReply sends a request and discards its reply, while another client writes a key over and over.
func (t *trial) costOfReply(request []string) (measurements, error) {
	asker, err := t.server.Dial()
	if err != nil {
		return nil, err
	}
	defer asker.Close()
	proc := fmt.Sprintf("/proc/%d/", t.server.Pid())
	if err := os.WriteFile(proc+"clear_refs", []byte(resetPeak), 0); err != nil {
		return nil, err
	}
	before, err := peakResident(proc)
	if err = errors.Join(err, asker.Send(request...), asker.SetReadDeadline(time.Now().Add(time.Minute))); err != nil {
		return nil, err
	}
	read := make(chan error, 1)
	go func() { read <- discardReply(bufio.NewReaderSize(asker.Conn, 256<<10)) }()

	var longest time.Duration
	for len(read) == 0 {
		began := time.Now()
		if _, err := successful(t.conn.Do("SET", "other", "v")); err != nil {
			return nil, err
		}
		longest = max(longest, time.Since(began))
		time.Sleep(time.Millisecond)
	}
	after, err := peakResident(proc)
	return measurements{"peak": (after - before) / 1e6, "wait": longest.Seconds() * 1e3}, errors.Join(err, <-read)
}

// resetPeak, written to clear_refs in /proc, starts the count of the highest RSS again.
const resetPeak = "5"

// peakResident returns a process's highest RSS in bytes, given its folder in /proc.
func peakResident(proc string) (float64, error) {
	status, err := os.ReadFile(proc + "status")
	if err != nil {
		return 0, err
	}
	kilobytes, err := strconv.ParseFloat(strings.TrimSuffix(strings.TrimSpace(procField(string(status), "VmHWM")), " kB"), 64)
	return kilobytes * 1024, err
}

// discardReply reads one RESP2 reply without holding it.
func discardReply(in *bufio.Reader) error {
	for left := 1; left > 0; left-- {
		line, err := in.ReadSlice('\n')
		if err != nil {
			return err
		}
		switch n := decimal(line[1 : len(line)-2]); {
		case line[0] == '*':
			left += max(n, 0)
		case line[0] == '$' && n >= 0:
			if _, err := io.CopyN(io.Discard, in, int64(n+2)); err != nil {
				return err
			}
		}
	}
	return nil
}
