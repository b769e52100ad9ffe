package soak

import (
	"net"
	"strings"
)

// Each of these leaves the server waiting, or holding something for a client that reads nothing.
var stalledRequests = []string{
	"",
	"*3\r\n$3\r\nSET\r\n$4\r\nhalf\r\n$1000000\r\nof a value",
	"*2\r\n$3\r\nGET\r\n:not a bulk\r\n",
	"WATCH counter\r\nMULTI\r\nSET counter 0\r\n",
	"BLPOP nothing:$n$n 0\r\n",
	"XREAD BLOCK 0 STREAMS nothing:$n$n 0\r\n",
	"CHANGES now MATCH nothing BLOCK 0\r\n",
	"SUBSCRIBE noise channel:$n$n\r\nPSUBSCRIBE __key*\r\n",
	"MONITOR\r\n",
	"HELLO 3\r\nCLIENT TRACKING ON\r\nMGET $big $big counter\r\n",
	"HELLO 3\r\nCLIENT TRACKING ON BCAST PREFIX churn:\r\n",
	"HISTORY counter COUNT 1000\r\n",
	strings.Repeat("MGET churn:big:0 churn:big:1 churn:big:2\r\n", 300),
	"GET /v1/changes?values=true HTTP/1.1\r\nHost: localhost\r\n\r\n",
	"GET /v1/kv/half HTTP/1.1\r\nHos",
	"PUT /v1/kv/half HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100000\r\n\r\n{\"value\": \"of",
	"POST /v1/command HTTP/1.1\r\nHost: localhost\r\nContent-Length: 33\r\n\r\n{\"args\": [\"BLPOP\", \"nothing\", 0]}",
}

// misbehave keeps a few such clients connected. One of them vanishes in each round, half the time with a reset.
func misbehave(c *client) {
	raw := pick(c.random, stalledRequests)
	if !strings.HasPrefix(raw, "*") {
		raw = fill(c.random, raw)
	}
	conn := c.dial(strings.Contains(raw, " HTTP/"))
	c.held = append(c.held, conn)
	tcp := conn.Conn.(*net.TCPConn)
	c.must(tcp.SetReadBuffer(4096))
	if c.random.IntN(2) == 0 {
		c.must(tcp.SetLinger(0))
	}
	c.must(conn.SendRaw(raw))
	if len(c.held) > 12 {
		i := c.random.IntN(len(c.held))
		_ = c.held[i].Close()
		c.held = append(c.held[:i], c.held[i+1:]...)
		c.count("stalled clients", 1)
	}
}
