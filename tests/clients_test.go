package tests

import (
	"fmt"
	"regexp"
	"strconv"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// Each test here is a kind of fault that has broken real client libraries on
// other Redis-compatible servers.

func TestRESP3FromTheFirstByte(t *testing.T) {
	c := newWorkDir(t).serve().dial()
	hello := c.do("HELLO 3")
	if hello.Kind != wiretest.Map || hello.Field("proto").Int != 3 || hello.Field("id").Kind != wiretest.Integer {
		t.Errorf("HELLO 3 = %v", hello)
	}
	c.expect("HELLO 4", "(error) NOPROTO unsupported protocol version")
	c.expect("GET none", "(null)")
	c.expect("MGET none", "[(null)]")
	c.expect("CONFIG GET maxmemory", `{"maxmemory": "0"}`)
	if kind := c.do("INFO").Kind; kind != wiretest.Verbatim {
		t.Errorf("INFO has type %c", kind)
	}
	c.do("HELLO 2")
	c.expect("GET none", "(nil)")
}

func TestHandshakeProbes(t *testing.T) {
	c := newWorkDir(t).serve().dial()
	c.expect("CLIENT SETINFO LIB-NAME x", "OK")
	c.expect("CLIENT MAINT_NOTIFICATIONS on", "(error) ERR unknown subcommand 'MAINT_NOTIFICATIONS'. Try CLIENT HELP.")
	c.expect("PING", "PONG")
}

func TestIntrospection(t *testing.T) {
	srv := newWorkDir(t).serve()
	c := srv.dial()
	docs := c.do("COMMAND DOCS get").Field("get")
	if docs.Field("summary").Text == "" || docs.Field("group").Text != "string" {
		t.Errorf("COMMAND DOCS get = %v", docs)
	}
	c.expect("COMMAND DOCS nosuch", "[]")
	c.expect("COMMAND INFO nosuch", "[(nil)]")

	for _, protocol := range []int{2, 3} {
		table, err := srv.client(redis.Options{Protocol: protocol}).Command(t.Context()).Result()
		check(t, err)
		if get := table["get"]; get == nil || get.Arity != 2 || !get.ReadOnly || get.FirstKeyPos != 1 {
			t.Errorf("go-redis reads GET's entry as %+v", get)
		}
	}
}

func TestInfoFields(t *testing.T) {
	c := newWorkDir(t).serve().dial()
	c.expect("SET a 1", "OK")
	c.expect("SET b 1 EX 1000", "OK")
	info := c.do("INFO").Text
	for name, want := range map[string]string{
		"redis_version": "7.4.1", "maxmemory_policy": "noeviction", "role": "master", "loading": "0",
	} {
		if got := rig.InfoField(info, name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
	mentions(t, info, "yore_version:", "# Keyspace\r\ndb0:keys=2,expires=1,avg_ttl=")
}

// redis-py raises KeyError for a field that is left out.
func TestClientInfoFields(t *testing.T) {
	const want = "id addr laddr fd name age idle flags db sub psub ssub multi qbuf qbuf-free argv-mem multi-mem " +
		"rbs rbp obl oll omem tot-mem events cmd user redir resp lib-name lib-ver\n"
	line := newWorkDir(t).serve().dial().do("CLIENT INFO").Text
	if got := regexp.MustCompile(`=\S*`).ReplaceAllString(line, ""); got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
}

func TestScanWhileDeletingEachPage(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol int) {
		const keys = 2000
		c := newWorkDir(t).serve().client(redis.Options{Protocol: protocol})
		unseen := map[string]any{}
		for i := range keys {
			unseen[fmt.Sprint("key:", i)] = i
		}
		check(t, c.MSet(t.Context(), unseen).Err())

		for cursor, pages := uint64(0), 0; pages == 0 || cursor != 0; pages++ {
			page, next, err := c.Scan(t.Context(), cursor, "", 5).Result()
			check(t, err)
			if next >= 1<<53 || pages > 100*keys {
				t.Fatalf("cursor %d after %d pages", next, pages)
			}
			for _, key := range page {
				check(t, c.Del(t.Context(), key).Err())
				delete(unseen, key)
			}
			cursor = next
		}
		if len(unseen) > 0 {
			t.Errorf("SCAN missed %d keys", len(unseen))
		}
	})
}

// However slow the machine, TTL lies between the roundings of the PTTLs on
// either side of it.
func TestTTLRoundsToNearest(t *testing.T) {
	c := newWorkDir(t).serve().dial()
	for _, ms := range []int{100_700, 100_300} {
		c.expect("SET k v PX "+strconv.Itoa(ms), "OK")
		before, ttl, after := c.do("PTTL k").Int, c.do("TTL k").Int, c.do("PTTL k").Int
		if after <= 0 || ttl > (before+500)/1000 || ttl < (after+500)/1000 {
			t.Errorf("TTL is %d between PTTLs of %d and %d", ttl, before, after)
		}
	}
}
