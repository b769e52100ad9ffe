package main

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

const (
	subscriberCount = 100
	messageCount    = 100_000 // at full scale
	publishPipeline = 32
)

// rateLimiter allows ARGV[1] requests in each window of ARGV[2] milliseconds, and
// returns whether this one is allowed, how many remain, and when the window ends.
const rateLimiter = `
local limit = tonumber(ARGV[1])
local used = redis.call('INCR', KEYS[1])
if used == 1 then
	redis.call('PEXPIRE', KEYS[1], ARGV[2])
end
return {used <= limit and 1 or 0, math.max(limit - used, 0), redis.call('PTTL', KEYS[1])}`

var applicationBenchmarks = []benchmark{
	{
		name:    "evalsha",
		measure: rateLimiting,
		rows:    []row{{label: "Pipelined EVALSHA of a rate limiter, thousands/s", metric: "rate", against: redisEverysec, target: atLeast(0.7)}},
	},
	{
		name:    "publish",
		measure: fanOut,
		rows:    []row{{label: "Pipelined PUBLISH to 100 subscribers, thousands delivered/s", metric: "rate", against: redisEverysec, target: atLeast(1)}},
	},
	sidekiqBenchmark,
}

func rateLimiting(t *trial) (measurements, error) {
	sha, err := successful(t.conn.Do("SCRIPT", "LOAD", rateLimiter))
	if err != nil {
		return nil, err
	}
	return throughput(nil, "-P", "32", "EVALSHA", sha.Text, "1", anyMember, "100", "60000")(t)
}

// fanOut stops the clock when the last subscriber has read the last message.
func fanOut(t *trial) (measurements, error) {
	const channel = "news"
	batches := t.scaled(messageCount) / publishPipeline
	message := wiretest.AppendCommand(nil, "message", channel, value(0)) // framed as a command is
	done := make(chan error, subscriberCount)
	for range subscriberCount {
		c, err := t.server.Dial()
		if err != nil {
			return nil, err
		}
		defer func() { _ = c.Close() }()
		if _, err := successful(c.Do("SUBSCRIBE", channel)); err != nil {
			return nil, err
		}
		go func() { done <- expectCopies(c, message, batches*publishPipeline) }()
	}

	batch := strings.Repeat(string(wiretest.AppendCommand(nil, "PUBLISH", channel, value(0))), publishPipeline)
	began := time.Now()
	for range batches {
		if err := t.publish(batch); err != nil {
			return nil, err
		}
	}
	for range subscriberCount {
		if err := <-done; err != nil {
			return nil, fmt.Errorf("a subscriber: %w", err)
		}
	}
	delivered := batches * publishPipeline * subscriberCount
	return measurements{"rate": float64(delivered) / time.Since(began).Seconds() / 1000}, nil
}

func (t *trial) publish(batch string) error {
	if err := t.conn.SendRaw(batch); err != nil {
		return err
	}
	for range publishPipeline {
		reply, err := successful(t.conn.Receive())
		if err != nil {
			return err
		}
		if reply.Int != subscriberCount {
			return fmt.Errorf("PUBLISH reached %d of %d subscribers", reply.Int, subscriberCount)
		}
	}
	return nil
}

// expectCopies reads count copies of message. It compares bytes, because parsing
// replies would make the clients' core the bottleneck.
func expectCopies(c *wiretest.Conn, message []byte, count int) error {
	buf := make([]byte, 64<<10)
	want := bytes.Repeat(message, len(buf)/len(message)+2)
	for read := 0; read < count*len(message); {
		if err := c.SetReadDeadline(time.Now().Add(c.Timeout)); err != nil {
			return err
		}
		n, err := c.Read(buf)
		if err != nil {
			return err
		}
		if !bytes.HasPrefix(want[read%len(message):], buf[:n]) {
			return errors.New("received something other than the message")
		}
		read += n
	}
	return nil
}
