package httpapi

import (
	"encoding/base64"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf16"
)

func TestAnyKeyFitsInAPath(t *testing.T) {
	r := newRig(t).start()
	for path, key := range map[string]string{
		"": "", "/": "/", "a//b": "a//b", "..": "..", "../../healthz": "../../healthz", "./": "./", "a%2Fb": "a/b", "%252F": "%2F",
		"a%20b+c": "a b+c", "%FF%00": "\xff\x00", "é": "é", "u:1": "u:1", "n:incr": "n:incr", "{tag}%3Aincr": "{tag}:incr", "%3F%23": "?#",
	} {
		r.expect(201, "PUT /v1/kv/"+path+` {"value":"1"}`)
		r.expect(200, "POST /v1/kv/"+path+":incr")
		contains(t, r.expect(200, fmt.Sprintf(`POST /v1/mget {"keys":[{"base64":%q}]}`, base64.StdEncoding.EncodeToString([]byte(key)))), `["2"]`)
		r.expect(200, "GET /v1/admin/history/"+path)
		got := decode[struct {
			Key       string
			KeyBase64 []byte
		}](r.expect(200, "GET /v1/kv/"+path))
		if got.Key+string(got.KeyBase64) != key {
			t.Errorf("%s is the key %+v, want %q", path, got, key)
		}
	}
	r.expect(405, "POST /v1/kv/{tag}%3Aincr")
}

func TestAWriteAnswersAsALaterRead(t *testing.T) {
	r := newRig(t).start()
	for _, request := range []string{
		`PUT /v1/kv/k {"value":"1"}`, `PUT /v1/kv/k {"value":"2","ttlSeconds":9}`, "POST /v1/kv/k:incr", "POST /v1/kv/k:persist",
		"POST /v1/kv/k:persist", `POST /v1/kv/k:revert {"version":2}`, `POST /v1/kv/k:cas {"expectedVersion":5,"value":"x"}`,
	} {
		_, written := r.do(request)
		when := decode[node](written)["updatedAt"].(string)
		if now, then := r.expect(200, "GET /v1/kv/k"), r.expect(200, "GET /v1/kv/k?at="+when); now != written || then != written {
			t.Errorf("%s answered\n%s\nbut the key is\n%s\nand was\n%s", request, written, now, then)
		}
	}
	tombstone := decode[node](r.expect(200, "DELETE /v1/kv/k"))["entry"].(node)
	var last node
	for next, pages := "", 0; pages == 0 || next != ""; pages++ {
		page := decode[struct {
			History []node
			Next    string
		}](r.expect(200, "GET /v1/admin/history/k?limit=1&after="+next))
		if last, next = page.History[0], page.Next; len(page.History) != 1 || last["version"] != float64(pages+1) {
			t.Fatalf("page %d is %v", pages, page)
		}
	}
	if tombstone["command"], tombstone["client"] = "del", "default@127.0.0.1"; !maps.Equal(tombstone, last) {
		t.Errorf("DELETE answered %v, but history ends with %v", tombstone, last)
	}
}

func TestAReadCountsOnce(t *testing.T) {
	r := newRig(t).start()
	r.expect(201, `PUT /v1/kv/k {"value":"1"}`)
	r.expect(200, "GET /v1/kv/k")
	r.expect(404, "GET /v1/kv/none")
	contains(t, r.expect(200, "GET /v1/admin/stats"), `"hits":1,"misses":1,`, `"clients":1,`)
}

func TestIfMatchLosesNoUpdate(t *testing.T) {
	const writers, each = 4, 25
	r := newRig(t).start()
	r.run("SET n 0")
	var wg sync.WaitGroup
	for range writers {
		c := r.dial()
		wg.Go(func() {
			for done := 0; done < each; {
				res, body := c.do("GET /v1/kv/n")
				n := must(strconv.Atoi(decode[node](body)["value"].(string)))
				if res, _ = c.do(fmt.Sprintf(`PUT /v1/kv/n {"value":%d}`, n+1), "If-Match: "+res.Header.Get("ETag")); res.StatusCode == 200 {
					done++
				}
			}
		})
	}
	wg.Wait()
	contains(t, r.run("GET n"), fmt.Sprintf(`"%d"`, writers*each))
}

func TestBodiesAsEditorsSaveThem(t *testing.T) {
	r := newRig(t).start()
	const body = "\ufeff{\"value\":\"é\"}\r\n"
	var wide []byte
	for _, unit := range utf16.Encode([]rune(body)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for i, encoded := range []string{body, string(wide)} {
		contains(t, r.expect(201, fmt.Sprintf("PUT /v1/kv/%d %s", i, encoded), "Content-Type: application/x-www-form-urlencoded"), `"value":"é"`)
	}
	contains(t, r.expect(400, "PUT /v1/kv/k {\"value\":\"\xe9\"}"), "not UTF-8")
}

// walk lists to the end, calls between after each page, and counts how often each key came.
func (r *rig) walk(query string, limit int, between func()) map[string]int {
	seen := map[string]int{}
	for cursor := ""; ; between() {
		page := decode[struct {
			Keys   []string
			Size   int
			Cursor string
		}](r.expect(200, fmt.Sprintf("GET /v1/kv?%s&limit=%d&cursor=%s", query, limit, url.QueryEscape(cursor))))
		if page.Size != len(page.Keys) || page.Size > limit || page.Cursor != "" && page.Size < limit {
			r.t.Fatalf("with a limit of %d, a page is %v", limit, page)
		}
		for _, key := range page.Keys {
			seen[key]++
		}
		if cursor = page.Cursor; cursor == "" {
			return seen
		}
	}
}

func TestListingInPages(t *testing.T) {
	const n = 600
	r := newRig(t).start()
	fill := []string{"MSET"}
	for i := range n {
		fill = append(fill, fmt.Sprint("old:", i), "v")
	}
	r.run(strings.Join(fill, " "))
	r.fake.Clock.Advance(time.Minute)
	check := func(seen map[string]int, want int, once bool) {
		t.Helper()
		maps.DeleteFunc(seen, func(key string, times int) bool { return once && times > 1 || !strings.HasPrefix(key, "old:") })
		if len(seen) != want {
			t.Errorf("%d keys were listed, want %d", len(seen), want)
		}
	}
	for _, limit := range []int{1, 7, n, 5000} {
		check(r.walk("", limit, func() {}), n, true)
	}
	check(r.walk("match=old:*7", 3, func() {}), n/10, true)

	rng := rand.New(rand.NewPCG(1, 1))
	check(r.walk("", 5, func() {
		r.run(fmt.Sprintf("MSET new:%d v new:%d v", rng.IntN(n), rng.IntN(n)))
		r.run(fmt.Sprintf("DEL new:%d", rng.IntN(n)))
	}), n, false)

	// The time stands still between pages, though the clock leaves the flush behind.
	r.run("FLUSHDB")
	check(r.walk("at=-1s", 100, func() { r.fake.Clock.Advance(time.Minute) }), n, true)
}
