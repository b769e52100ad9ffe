package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// pairCount is how many times each pair of requests is sent, at full scale.
const pairCount = 2000

// A pair is two requests that are sent on two connections, the second without waiting for the reply
// to the first. try sends them once, and reports whether the second ran first.
type pair struct {
	name string
	try  func(c *pairClients, key string) (overtook bool)
}

var pairs = []pair{
	{"SUBSCRIBE on a new go-redis connection, then PUBLISH", subscribeThenPublish},
	{"PUNSUBSCRIBE, then PUBLISH", unsubscribeThenPublish},
	{"PUBLISH, then UNSUBSCRIBE", publishThenUnsubscribe},
	{"XREADGROUP BLOCK, then SET", readGroupThenSet},
	{"BLPOP, then another BLPOP", popThenPop},
	{"CLIENT SETNAME, then CLIENT LIST", nameThenList},
	{"MONITOR, then ECHO", monitorThenEcho},
	{"SET, then GET", setThenGet},
}

var orderBenchmarks = []benchmark{
	{name: "order", measure: overtaking, rows: orderRows("one core")},
	{name: "order-2", bothCores: true, measure: overtaking, rows: orderRows("two cores")},
}

func orderRows(cores string) (rows []row) {
	for _, p := range pairs {
		label := fmt.Sprintf("%s: the second ran first, %s, %%", p.name, cores)
		rows = append(rows, row{label: label, metric: p.name, against: redisVolatile, noRatio: true, target: atMost(2)})
	}
	return rows
}

// overtaking measures, for each pair, how often the second request runs first.
func overtaking(t *trial) (measurements, error) {
	first, err := t.server.Dial()
	if err != nil {
		return nil, err
	}
	c := &pairClients{trial: t, first: first, second: t.conn, library: redis.NewClient(&redis.Options{Addr: t.server.Addr()})}
	defer func() { _ = errors.Join(first.Close(), c.library.Close()) }()

	m, count := measurements{}, t.scaled(pairCount)
	for i, p := range pairs {
		overtaken := 0
		for n := range count {
			if p.try(c, key(i*count+n)) {
				overtaken++
			}
		}
		if c.err != nil {
			return nil, fmt.Errorf("%s: %w", p.name, c.err)
		}
		m[p.name] = 100 * float64(overtaken) / float64(count)
	}
	return m, nil
}

// pairClients send the pairs. After an error they send nothing, and receive zero values.
type pairClients struct {
	trial         *trial
	first, second *wiretest.Conn
	library       *redis.Client
	err           error
}

func (c *pairClients) send(conn *wiretest.Conn, args ...string) {
	if c.err == nil {
		c.err = conn.Send(args...)
	}
}

func (c *pairClients) receive(conn *wiretest.Conn) (reply wiretest.Reply) {
	if c.err == nil {
		reply, c.err = conn.Receive()
	}
	return reply
}

// do fails on an error reply.
func (c *pairClients) do(conn *wiretest.Conn, args ...string) (reply wiretest.Reply) {
	if c.err == nil {
		reply, c.err = successful(conn.Do(args...))
	}
	return reply
}

// receivesBefore reads up to the reply that holds last, and reports whether an earlier one held text.
func (c *pairClients) receivesBefore(conn *wiretest.Conn, text, last string) (found bool) {
	for c.err == nil {
		reply := c.receive(conn).String()
		if strings.Contains(reply, last) {
			break
		}
		found = found || strings.Contains(reply, text)
	}
	return found
}

func subscribeThenPublish(c *pairClients, channel string) bool {
	if c.err != nil {
		return false
	}
	ctx := c.trial.ctx
	subscription := c.library.Subscribe(ctx, channel)
	heard, err := c.library.Publish(ctx, channel, "hello").Result()
	c.err = errors.Join(err, subscription.Close())
	return heard == 0
}

func unsubscribeThenPublish(c *pairClients, channel string) bool {
	c.do(c.first, "PSUBSCRIBE", channel)
	c.send(c.first, "PUNSUBSCRIBE", channel)
	heard := c.do(c.second, "PUBLISH", channel, "hello").Int
	c.receivesBefore(c.first, "hello", "punsubscribe")
	return heard > 0
}

func publishThenUnsubscribe(c *pairClients, channel string) bool {
	c.do(c.second, "SUBSCRIBE", channel)
	c.send(c.first, "PUBLISH", channel, "hello")
	c.send(c.second, "UNSUBSCRIBE", channel)
	heard := c.receivesBefore(c.second, "hello", "unsubscribe")
	c.receive(c.first)
	return !heard
}

// The reader gets an error either way, but only one that has blocked is told that it was unblocked.
func readGroupThenSet(c *pairClients, key string) bool {
	c.do(c.first, "XGROUP", "CREATE", key, "group", "$", "MKSTREAM")
	c.send(c.first, "XREADGROUP", "GROUP", "group", "reader", "BLOCK", "0", "STREAMS", key, ">")
	c.do(c.second, "SET", key, "value")
	return !strings.HasPrefix(c.receive(c.first).Text, "UNBLOCKED")
}

func popThenPop(c *pairClients, key string) bool {
	c.send(c.first, "BLPOP", key, "0")
	c.send(c.second, "BLPOP", key, "0")
	if c.err == nil {
		c.err = c.library.RPush(c.trial.ctx, key, "older", "newer").Err()
	}
	c.receive(c.second)
	return !strings.Contains(c.receive(c.first).String(), "older")
}

func nameThenList(c *pairClients, name string) bool {
	id := strconv.FormatInt(c.do(c.first, "CLIENT", "ID").Int, 10)
	c.send(c.first, "CLIENT", "SETNAME", name)
	list := c.do(c.second, "CLIENT", "LIST", "ID", id).Text
	c.receive(c.first)
	return !strings.Contains(list, name)
}

func monitorThenEcho(c *pairClients, text string) bool {
	c.send(c.first, "MONITOR")
	c.do(c.second, "ECHO", text)
	c.receive(c.first)
	c.do(c.second, "ECHO", "the end")
	seen := c.receivesBefore(c.first, text, "the end")
	c.send(c.first, "RESET")
	c.receivesBefore(c.first, text, "RESET")
	return !seen
}

func setThenGet(c *pairClients, key string) bool {
	c.send(c.first, "SET", key, "value")
	got := c.do(c.second, "GET", key).Text
	c.receive(c.first)
	return got != "value"
}
