package tests

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func repeatCommand(n int, args ...string) string {
	return strings.Repeat(string(wiretest.AppendCommand(nil, args...)), n)
}

func TestMillionCommandsBeforeReading(t *testing.T) {
	const commands = 1_000_000
	c := newWorkDir(t).serve().dial()
	check(t, c.SendRaw(repeatCommand(commands, "INCR", "n")))
	for want := int64(1); want <= commands; want++ {
		if got, err := c.Receive(); err != nil || got.Int != want {
			t.Fatalf("reply %d is %v, %v", want, got, err)
		}
	}
}

func TestClientThatNeverReadsIsDropped(t *testing.T) {
	const requests = 1000 // 100 MB of replies: far more than sockets can buffer
	srv := newWorkDir(t).serve("--client-output-buffer-limit", "normal 4mb 0 0")
	other, deaf := srv.dial(), srv.dial()
	other.expect("SET big "+strings.Repeat("x", 100_000), "OK")
	deaf.expect("CLIENT SETNAME deaf", "OK")
	mentions(t, other.do("CLIENT LIST").Text, "name=deaf")

	check(t, deaf.SendRaw(repeatCommand(requests, "GET", "big")))
	eventually(t, "the client is dropped", func() bool {
		return !strings.Contains(other.do("CLIENT LIST").Text, "name=deaf")
	})
	for range requests {
		if _, err := deaf.Receive(); isHangUp(err) || errors.Is(err, io.ErrUnexpectedEOF) {
			other.expect("STRLEN big", "(integer) 100000")
			return
		} else if err != nil {
			t.Fatal(err)
		}
	}
	t.Error("every reply was kept")
}

func TestMalformedFrames(t *testing.T) {
	srv := newWorkDir(t).serve()
	bystander := srv.dial()
	endless := strings.Repeat("1", 64*1024+1)
	for _, c := range []struct{ name, frame, cause string }{
		{"count is not a number", "*x\r\n", "invalid multibulk length"},
		{"count has a sign", "*+1\r\n", "invalid multibulk length"},
		{"count is huge", "*9223372036854775807\r\n", "invalid multibulk length"},
		{"count never ends", "*" + endless, "too big mbulk count string"},
		{"argument is not a bulk", "*1\r\n:1\r\n", "expected '$', got ':'"},
		{"length is negative", "*1\r\n$-2\r\n", "invalid bulk length"},
		{"length has a leading zero", "*1\r\n$04\r\n", "invalid bulk length"},
		{"length is over 512 MB", "*1\r\n$536870913\r\n", "invalid bulk length"},
		{"length is huge", "*1\r\n$9223372036854775807\r\n", "invalid bulk length"},
		{"length never ends", "*1\r\n$" + endless, "too big bulk count string"},
		{"quote is open", "SET k \"v\r\n", "unbalanced quotes in request"},
		{"line never ends", endless, "too big inline request"},
	} {
		t.Run(c.name, func(t *testing.T) {
			sender := (&server{srv.Server, t}).dial()
			check(t, sender.SendRaw("PING\r\n"+c.frame))
			sender.expectNext("PONG", "(error) ERR Protocol error: "+c.cause)
			sender.expectClosed()
		})
		bystander.expect("PING", "PONG")
	}
}

func TestLimitsAreTighterBeforeAuth(t *testing.T) {
	srv := newWorkDir(t).serve("--requirepass", "secret")
	for frame, cause := range map[string]string{
		"*11\r\n":          "unauthenticated multibulk length",
		"*1\r\n$16385\r\n": "unauthenticated bulk length",
	} {
		c := srv.dial()
		check(t, c.SendRaw(frame))
		c.expectNext("(error) ERR Protocol error: " + cause)
		c.expectClosed()
	}

	// The limits lift at AUTH, even for a command sent in the same write.
	c := srv.dial()
	check(t, c.SendRaw("AUTH secret\r\n"+repeatCommand(1, "SET", "k", strings.Repeat("x", 20_000))))
	c.expectNext("OK", "OK")
}

func TestInlineAndRESPMix(t *testing.T) {
	c := newWorkDir(t).serve().dial()
	check(t, c.SendRaw("SET a 1\n\n\r\n*0\r\n*-1\r\n"+repeatCommand(1, "INCR", "a")+
		"SET\tb \"x \\x41\\n\"\r\nSET c 'it\\'s'\nMGET a b c\n"))
	c.expectNext("OK", "(integer) 2", "OK", "OK", `["2", "x A\n", "it's"]`)
}

func TestCommandInSingleBytes(t *testing.T) {
	c := newWorkDir(t).serve().dial()
	for _, b := range repeatCommand(1, "ECHO", "a\r\nb") {
		check(t, c.SendRaw(string(b)))
	}
	c.expectNext(`"a\r\nb"`)
}

func TestNothingRunsAfterQuit(t *testing.T) {
	srv := newWorkDir(t).serve()
	c := srv.dial()
	check(t, c.SendRaw("SET before 1\r\nQUIT\r\nSET after 1\r\n"))
	c.expectNext("OK", "OK")
	c.expectClosed()
	srv.dial().expect("MGET before after", `["1", (nil)]`)
}
