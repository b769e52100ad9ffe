package httpapi

import (
	"encoding/json"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"
)

// FuzzRequest checks that any path and body get JSON, and never a fault of the server.
func FuzzRequest(f *testing.F) {
	for i, rt := range routes {
		_, path, _ := strings.Cut(rt.pattern, " ")
		f.Add(uint8(i), strings.Replace(path, "{key}", "a%3Ab", 1), "", "")
	}
	for _, body := range []string{
		`{"value":{"a":[1]},"ttlSeconds":5}`, `{"valueBase64":"/w==","expiresAt":"2040-01-02T15:04:05Z","clearTTL":true}`,
		`{"expectedVersion":1,"value":"v"}`, `{"by":-2}`, `{"at":"-1s","persist":true}`, `{"version":1}`, "\xff\xfe{\x00}\x00",
	} {
		for i, path := range []string{"/v1/kv/k?db=1", "/v1/kv/k:cas", "/v1/kv/k:incr", "/v1/kv/k:expire", "/v1/kv/k:revert"} {
			f.Add(uint8(2+2*min(i, 1)), path, body, `"1", W/"2"`)
		}
	}
	f.Add(uint8(1), "/v1/kv?match=*&at=now&cursor=0&limit=1", "", "")
	f.Add(uint8(1), "/v1/admin/history/k?after=0&limit=1", "", "")
	f.Add(uint8(4), "/v1/mget", `{"keys":["k",1,{"base64":"/w=="}]}`, "")
	f.Add(uint8(4), "/v1/mset", `{"kv":{"k":"v","n":1},"ttlSeconds":-1}`, "")
	f.Add(uint8(4), "/v1/command", `{"args":["HSET","h",1.5,{"base64":"/w=="}]}`, "")

	r := newRig(f)
	r.cfg.Metrics, r.cfg.Console = http.NotFoundHandler(), http.NotFoundHandler()
	// What is left out could wait for ever, or change how later requests are answered.
	r.start().run("ACL SETUSER default -@admin -@dangerous -@blocking -@scripting -@connection -changes +select +flushdb")
	f.Fuzz(func(t *testing.T, route uint8, target, body, match string) {
		method, _, _ := strings.Cut(routes[int(route)%len(routes)].pattern, " ")
		if _, err := url.ParseRequestURI(target); err != nil || !strings.HasPrefix(target, "/v1/") || len(target+match) > 4096 ||
			strings.Contains(target, " ") || strings.ContainsFunc(match, func(c rune) bool { return c < ' ' || c == 0x7f }) {
			return // net/http would answer, or the console
		}
		var headers []string
		if match != "" {
			headers = []string{"If-Match: " + match}
		}
		r.conn.t = t
		must(0, r.socket.SetDeadline(time.Now().Add(time.Minute)))
		res, text := r.do(method+" "+target+" "+body, headers...)
		if res.Close {
			r.socket.Close()
			r.socket = must(net.Dial("tcp", r.addr))
			r.in.Reset(r.socket)
		}
		if res.StatusCode >= 500 || method != http.MethodHead && !json.Valid([]byte(text)) || strings.Contains(r.logged.String(), "ERROR") {
			t.Fatalf("%s %q %q answered %d %q, and logged %q", method, target, body, res.StatusCode, text, r.logged.String())
		}
	})
}
