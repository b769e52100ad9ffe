package tests

import (
	"errors"
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

func TestStory(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol int) {
		work, opts := newWorkDir(t), redis.Options{Protocol: protocol, ClientName: "shop"}
		srv := work.serve()
		c := srv.client(opts)

		before := bookmark(t, c)
		answers(t, c, "OK", "SET", "price", 10)
		then := bookmark(t, c)
		answers(t, c, "OK", "SET", "price", 12)
		answers(t, c, "10", "GETAT", "price", then)
		answers(t, c, int64(3), "CAS", "price", 2, 15)
		answers(t, c, "OK", "SETEX", "s", 60, "x")
		deadline := c.PExpireTime(t.Context(), "s").Val()
		past := history(t, c, "price")
		checkPriceHistory(t, past)

		sameAnswers := func() {
			answers(t, c, nil, "GETAT", "price", before)
			answers(t, c, "10", "GETAT", "price", then)
			answers(t, c, "12", "GETAT", "price", "VERSION", 2)
			answers(t, c, "12", "GETAT", "price", past[1]["time"])
			answers(t, c, []any{"15", int64(3)}, "GETV", "price")
			answers(t, c, "CONFLICT current version is 3", "CAS", "price", 2, 99)
			answers(t, c, deadline.Milliseconds(), "PEXPIRETIME", "s")
			if ttl := c.TTL(t.Context(), "s").Val(); ttl <= 0 || ttl > time.Minute {
				t.Errorf("TTL s = %v", ttl)
			}
			if got := history(t, c, "price"); !reflect.DeepEqual(got, past) {
				t.Errorf("HISTORY changed from %v to %v", past, got)
			}
		}
		sameAnswers()

		srv.Kill()
		srv = work.serve()
		c = srv.client(opts)
		sameAnswers()

		srv.stop()
		c = work.serve().client(opts)
		sameAnswers()
		answers(t, c, int64(4), "CAS", "price", 3, 16)
	})
}

func checkPriceHistory(t *testing.T, entries []map[string]any) {
	t.Helper()
	var got []string
	for _, e := range entries {
		got = append(got, fmt.Sprintf("%#v %v %v %v %v %#v",
			e["version"], e["command"], e["value"], e["type"], e["client"], e["deleted"]))
	}
	want := []string{
		"3 cas 15 string default@shop 0",
		"2 set 12 string default@shop 0",
		"1 set 10 string default@shop 0",
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("HISTORY price\n got %q\nwant %q", got, want)
	}
}

func TestHistoryNamesAnUnnamedClientByAddress(t *testing.T) {
	c := newWorkDir(t).serve().dial()
	c.expect("SET k v", "OK")
	mentions(t, c.do("HISTORY k").String(), `"client", "default@127.0.0.1"`)
}

// answers compares a reply as go-redis decodes it; an error counts as its text.
func answers(t *testing.T, c *redis.Client, want any, args ...any) {
	t.Helper()
	got, err := c.Do(t.Context(), args...).Result()
	if err != nil && !errors.Is(err, redis.Nil) {
		got = err.Error()
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%v = %#v, want %#v", args, got, want)
	}
}

func bookmark(t *testing.T, c *redis.Client) string {
	t.Helper()
	now, err := c.Do(t.Context(), "NOW").Text()
	check(t, err)
	_, err = time.Parse("2006-01-02T15:04:05.000000000Z", now)
	check(t, err)
	return now
}

// history requires entries to be maps in RESP3 and flat arrays in RESP2.
func history(t *testing.T, c *redis.Client, key string) []map[string]any {
	t.Helper()
	replies, err := c.Do(t.Context(), "HISTORY", key).Slice()
	check(t, err)
	var entries []map[string]any
	for _, reply := range replies {
		flat, _ := reply.([]any)
		fields, isMap := reply.(map[any]any)
		if isMap != (c.Options().Protocol == 3) {
			t.Fatalf("HISTORY entry is a %T in RESP%d", reply, c.Options().Protocol)
		}
		entry := map[string]any{}
		for name, value := range fields {
			entry[fmt.Sprint(name)] = value
		}
		for i := 0; i+1 < len(flat); i += 2 {
			entry[fmt.Sprint(flat[i])] = flat[i+1]
		}
		entries = append(entries, entry)
	}
	return entries
}
