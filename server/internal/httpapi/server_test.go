package httpapi

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestProbes(t *testing.T) {
	r := newRig(t)
	r.listen()
	r.expect(200, "GET /healthz")
	contains(t, r.expect(503, "GET /readyz"), "LOADING")
	r.expect(503, "GET /v1/kv/k")
	r.Open(r.cfg)
	r.expect(200, "GET /readyz")

	r.fake.Disk.FailWith(func(op, _ string) error {
		if op == "write" {
			return syscall.ENOSPC
		}
		return nil
	})
	defer r.fake.Disk.FailWith(nil)
	r.expect(503, `PUT /v1/kv/k {"value":"lost"}`)
	r.expect(503, "GET /readyz")
	r.expect(200, "GET /healthz")
	r.expect(404, "GET /v1/kv/k")
}

func TestAFailedSaveIsTheServersFault(t *testing.T) {
	r := newRig(t).start()
	r.run("SET k v")
	r.fake.Disk.FailWith(func(op, _ string) error {
		if op == "rename" {
			return syscall.EIO
		}
		return nil
	})
	defer r.fake.Disk.FailWith(nil)
	r.expect(500, "POST /v1/admin/save")
}

// A farConn is a loopback connection that claims to come from elsewhere.
type farConn struct{ net.Conn }

func (farConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(203, 0, 113, 9), Port: 1} }

func TestProtectedMode(t *testing.T) {
	r, local := newRig(t), true
	r.wrap = func(c net.Conn) net.Conn {
		if local {
			local = false
			return c
		}
		return farConn{c}
	}
	r.start()
	r.dial().expect(200, "GET /readyz")
	contains(t, r.dial().expect(403, "GET /v1/kv", "X-Forwarded-For: 127.0.0.1"), "protected mode")
	r.run("CONFIG SET requirepass pw")
	far := r.dial()
	far.expect(201, `PUT /v1/kv/k {"value":"v"}`, "Authorization: Bearer pw")
	contains(t, far.expect(200, "GET /v1/admin/history/k", "Authorization: Bearer pw"), `"client":"default@203.0.113.9"`)
}

func TestFailedSignInsAreLoggedWithoutPasswords(t *testing.T) {
	r := newRig(t).start()
	r.run("CONFIG SET http-log yes")
	r.run("ACL SETUSER ann on >pw")
	r.expect(401, "GET /v1/kv", "Authorization: Bearer ann:secret")
	r.expect(401, "GET /v1/kv", "Authorization: Bearer secret:token")
	denials := r.run("ACL LOG")
	contains(t, denials, `"reason":"auth"`, `"username":"ann"`, `"username":"default"`, "lib-name=http")
	r.expect(201, `PUT /v1/kv/a%0Ab {"value":"secret"}`)
	r.run("PING") // the line about a request may follow its reply
	contains(t, r.logged.String(), "method=PUT path=/v1/kv/a%0Ab status=201 bytes=", "user=default", "status=401")
	if all := denials + r.logged.String(); strings.Contains(all, "secret") {
		t.Errorf("a secret is in %s", all)
	}
}

func TestLargeBodiesAndReplies(t *testing.T) {
	r := newRig(t).start()
	r.run("CONFIG SET http-max-body 100 client-output-buffer-limit 5000")
	body := `{"value":"` + strings.Repeat("x", 88) + `"}`
	r.expect(201, "PUT /v1/kv/k "+body)
	contains(t, r.dial().expect(413, "PUT /v1/kv/k "+body+" "), "http-max-body")

	chunked := r.dial()
	fmt.Fprintf(chunked.socket, "PUT /v1/kv/k HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n65\r\n%s \r\n0\r\n\r\n", body)
	contains(t, chunked.awaitEnd(), "413")

	r.run("SETRANGE k 6000 x")
	contains(t, r.expect(500, "GET /v1/kv/k"), "client-output-buffer-limit")
	r.run("PING")
}

func TestSlowClientsAreDropped(t *testing.T) {
	const brief = 20 * time.Millisecond
	for sent, shorten := range map[string]func(*timeouts){
		"GET /v1/kv HTTP/1.1\r\nHo": func(p *timeouts) { p.header = brief },
		"PUT /v1/kv/k HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{}": func(p *timeouts) { p.body = brief },
		"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n":                         func(p *timeouts) { p.idle = brief },
	} {
		r := newRig(t)
		r.timeouts = timeouts{time.Hour, time.Hour, time.Hour, time.Hour}
		shorten(&r.timeouts)
		fmt.Fprint(r.start().socket, sent)
		r.awaitEnd()
	}
}

func TestAClientThatDoesNotReadIsDropped(t *testing.T) {
	r, left := newRig(t), make(chan struct{})
	r.timeouts.reply = 20 * time.Millisecond
	r.cfg.ReserveClient = func(c net.Conn) (func(), bool) {
		must(0, c.(*net.TCPConn).SetWriteBuffer(1))
		return func() { close(left) }, true
	}
	must(0, r.start().socket.(*net.TCPConn).SetReadBuffer(1))
	r.ask(commandRequest("EVAL return(string.rep('x',4e6)) 0"))
	select {
	case <-left:
	case <-time.After(30 * time.Second):
		t.Fatal("the server is still writing")
	}
}

func TestABlockedRequestTakesNothingOnceItHasLeft(t *testing.T) {
	r := newRig(t).start()
	blockedAre := func(n string) {
		eventually(t, n+" are blocked", func() bool { return strings.Contains(r.run("INFO clients"), "blocked_clients:"+n) })
	}
	leaver, stayer := r.dial(), r.dial()
	leaver.ask(commandRequest("BLPOP queue 0"))
	blockedAre("1")
	stayer.ask(commandRequest("BLPOP queue 0"), "Connection: close")
	blockedAre("2")
	leaver.socket.Close()
	blockedAre("1")
	r.run("RPUSH queue job")
	contains(t, stayer.awaitEnd(), `["queue","job"]`)
}

func TestErrorsOfACluster(t *testing.T) {
	r := newRig(t)
	r.cfg.Locate = func(addr string) (string, bool) { return "http://127.0.0.1:2", addr == "127.0.0.1:1" }
	r.start()
	for reply, status := range map[string]int{
		"MOVED 7 127.0.0.1:1": 307, "MOVED 7 127.0.0.1:3": 421, "TRYAGAIN x": 503, "NOREPLICAS x": 503, "CLUSTERDOWN x": 503, "CROSSSLOT x": 400,
	} {
		res, _ := r.do(fmt.Sprintf(`POST /v1/command?db=0 {"args":["EVAL","return {err=ARGV[1]}",0,%q]}`, reply))
		if to := res.Header.Get("Location"); res.StatusCode != status || (status == 307) != (to == "http://127.0.0.1:2/v1/command?db=0") {
			t.Errorf("%s became %d, to %q", reply, res.StatusCode, to)
		}
	}
	if status := statusOf(errors.New("unforeseen")); status != 500 {
		t.Errorf("an unknown error became %d", status)
	}
}

func TestMountedHandlers(t *testing.T) {
	r := newRig(t)
	echo := http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) { fmt.Fprint(w, req.Pattern, " at ", req.URL.Path) })
	r.cfg.Console, r.cfg.Metrics = echo, echo
	r.start().run("CONFIG SET requirepass pw")
	contains(t, r.expect(200, "GET /app.js"), "GET / at /app.js")
	r.expect(401, "GET /metrics")
	contains(t, r.expect(200, "GET /metrics", "Authorization: Bearer pw"), "GET /metrics at")
}
