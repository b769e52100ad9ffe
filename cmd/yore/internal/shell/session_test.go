package shell

import (
	"strings"
	"testing"
)

func agreeable(*mock, string) string { return "+OK\r\n" }

// redirecting answers commands on the key k with an error, and all others with OK.
func redirecting(message func(*mock) string) func(*mock, string) string {
	return func(m *mock, line string) string {
		if strings.HasSuffix(line, " k") {
			return "-" + message(m) + "\r\n"
		}
		return "+OK\r\n"
	}
}

func TestRedirects(t *testing.T) {
	const setUp = "AUTH default pw; HELLO 3; "
	for _, c := range []struct{ error, input, heard string }{
		{"MOVED 7 127.0.0.1", "GET k\nPING", setUp + "GET k; PING"},
		{"MOVED 7 ", "GET k", setUp + "GET k"},
		{"ASK 7 127.0.0.1", "GET k", setUp + "ASKING; GET k"},
		{"MOVED 7 127.0.0.1", "MULTI\nGET k\nEXEC", setUp + "MULTI; GET k; EXEC"},
		{"MOVED 7 127.0.0.1", "MULTI\nGET other\nGET k\nEXEC", ""},
	} {
		owner := newMock(t, agreeable)
		first := newMock(t, redirecting(func(*mock) string { return c.error + strings.TrimPrefix(owner.Addr, "127.0.0.1") }))
		to := first.Server
		to.Password = "pw"
		if out := script(t, to, Raw, c.input); strings.Contains(out, "MOVED") != (c.heard == "") {
			t.Errorf("%+v printed:\n%s", c, out)
		}
		same(t, owner.log(), c.heard)
	}
}

func TestRedirectsAreBounded(t *testing.T) {
	m := newMock(t, redirecting(func(m *mock) string { return "MOVED 7 " + m.Addr }))
	same(t, script(t, m.Server, Raw, "GET k"), "failed: stopped at line 1: gave up after 16 redirects; the last was MOVED 7 ~")
}

func TestALostCommandIsNotSentAgain(t *testing.T) {
	m := newMock(t, func(_ *mock, line string) string {
		return map[string]string{"HELLO 3": "-ERR unknown command\r\n"}[line]
	})
	same(t, script(t, m.Server, Raw, "INCR n\nPING"), "failed: stopped at line 1: the server at ~ closed the connection")
	same(t, m.log(), "HELLO 3; INCR n")
	same(t, script(t, m.Server, Raw, "SHUTDOWN"), "OK")
}

func TestServersThatWillNotServe(t *testing.T) {
	web := newMock(t, func(*mock, string) string { return "HTTP/1.1 400 Bad Request\r\n\r\n" })
	same(t, script(t, web.Server, Raw, "PING"), "failed: something listens at ~, but what it sends is not the Redis protocol")
	to := serve(t, "pw")
	same(t, script(t, to, Raw, "PING"), "failed: stopped at line 1: the server at ~ wants a password: give --requirepass, or set YORE_REQUIREPASS")
	to.Password = "wrong"
	same(t, script(t, to, Raw, "PING"), "failed: the server at ~ refused the user or the password")
	to.Password, to.DB = "pw", 16
	same(t, script(t, to, Raw, "PING"), "failed: the server at ~ answered SELECT with: ERR DB index is out of range")
}
