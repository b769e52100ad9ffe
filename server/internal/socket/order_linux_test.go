package socket

import (
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// These tests use real sockets and a clock that moves only when every goroutine waits for it.

// An orderedClient has a guard whose commands run only when the test reads them.
type orderedClient struct {
	*Guard
	t    *testing.T
	peer net.Conn
}

func withOrder(t *testing.T, test func(t *testing.T, order *Order, connect func() orderedClient)) {
	synctest.Test(t, func(t *testing.T) {
		order, err := NewOrder()
		must(t, err)
		defer order.Close()
		test(t, order, func() orderedClient {
			return connectThrough(t, order, func(conn net.Conn) net.Conn { return conn })
		})
	})
}

func connectThrough(t *testing.T, order *Order, wrap func(net.Conn) net.Conn) orderedClient {
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	must(t, err)
	var ends [2]net.Conn
	for i, fd := range fds {
		file := os.NewFile(uintptr(fd), "socket")
		ends[i], err = net.FileConn(file)
		must(t, err)
		must(t, file.Close())
	}
	c := orderedClient{NewGuard(wrap(ends[0]), Options{Order: order}), t, ends[1]}
	t.Cleanup(func() {
		c.Abort()
		_ = c.peer.Close()
	})
	return c
}

// A layeredConn reads through a Transport, as TLS does.
type layeredConn struct{ net.Conn }

func (c layeredConn) Transport() *Transport { return c.Conn.(*Transport) }

func (c orderedClient) request(input string) {
	c.t.Helper()
	_, err := io.WriteString(c.peer, input)
	must(c.t, err)
}

// begin waits until the next command may run, and returns how long that took.
func (c orderedClient) begin() time.Duration {
	start := time.Now()
	_, _ = c.Read(make([]byte, windowSize)) // it fails when the test ends
	return time.Since(start)
}

func (c orderedClient) expectWait(want time.Duration) {
	c.t.Helper()
	if got := c.begin(); got != want {
		c.t.Fatalf("the request waited %v; want %v", got, want)
	}
}

func TestRequestsRunInOrderOfArrival(t *testing.T) {
	withOrder(t, func(t *testing.T, _ *Order, connect func() orderedClient) {
		clients := make([]orderedClient, 300) // more than one call to the system returns
		for i := range clients {
			clients[len(clients)-1-i] = connect()
		}
		for _, c := range clients {
			c.request("PING\r\n")
		}
		running := make(chan int)
		for i := len(clients) - 1; i >= 0; i-- {
			go func() {
				clients[i].begin()
				running <- i
				clients[i].begin()
			}()
			synctest.Wait()
		}
		for want := range clients {
			if got := <-running; got != want {
				t.Fatalf("request %d ran in place of request %d", got, want)
			}
		}
	})
}

func TestAnsweredClientGoesBehindEarlierRequests(t *testing.T) {
	withOrder(t, func(_ *testing.T, _ *Order, connect func() orderedClient) {
		quick, other := connect(), connect()
		quick.request("PING\r\n")
		quick.expectWait(0)
		other.request("PING\r\n")
		quick.request("PING\r\n")
		go func() {
			time.Sleep(time.Microsecond)
			other.begin()
			other.StepAside()
		}()
		quick.expectWait(time.Microsecond)
	})
}

func TestTLSKeepsOrderAfterItsHandshake(t *testing.T) {
	withOrder(t, func(t *testing.T, order *Order, connect func() orderedClient) {
		plain := connect()
		secure := connectThrough(t, order, func(conn net.Conn) net.Conn { return layeredConn{&Transport{Conn: conn}} })
		secure.request("HELLO\r\n")
		plain.request("PING\r\n")
		plain.expectWait(0)
		secure.expectWait(0)

		secure.request("PING\r\n")
		secure.expectWait(maxRun) // plain is still running
		plain.request("PING\r\n")
		plain.expectWait(maxRun)
	})
}

func TestHowLongOneClientDelaysAnother(t *testing.T) {
	for name, test := range map[string]struct {
		earlier func(orderedClient)
		delay   time.Duration
	}{
		"silent":     {func(orderedClient) {}, 0},
		"never read": {func(c orderedClient) { c.request("PING\r\n") }, maxWait},
		"half a command": {func(c orderedClient) {
			c.request("*2\r\n$4\r\nECHO\r\n")
			c.receive(c.input.fill)
			go c.begin()
		}, 0},
		"dropped": {func(c orderedClient) {
			c.request("PING\r\n")
			c.begin()
			c.Abort()
		}, 0},
		"blocked, with more input": {func(c orderedClient) {
			c.request("BLOCK\r\n")
			c.begin()
			c.Watch()
			c.request("PING\r\n")
		}, 0},
		"stepped aside, with more input": {func(c orderedClient) {
			c.request("PING\r\n")
			c.begin()
			c.StepAside()
			c.request("PING\r\n")
		}, 0},
		"slow, with more input": {func(c orderedClient) {
			c.request("SLOW\r\n")
			c.begin()
			c.request("PING\r\n")
		}, maxRun},
		"slow again": {func(c orderedClient) {
			c.request("SLOW\r\n")
			c.begin()
			time.Sleep(2 * slowRun)
			c.request("SLOW\r\n")
			c.begin()
		}, 0},
		"no longer slow": {func(c orderedClient) {
			for _, length := range []time.Duration{2 * slowRun, 0, 0} {
				c.request("PING\r\n")
				c.begin()
				time.Sleep(length)
			}
		}, maxRun},
	} {
		t.Run(name, func(t *testing.T) {
			withOrder(t, func(_ *testing.T, _ *Order, connect func() orderedClient) {
				test.earlier(connect())
				later := connect()
				later.request("PING\r\n")
				later.expectWait(test.delay)
			})
		})
	}
}

func TestOrderPausesWhileItCostsThroughput(t *testing.T) {
	withOrder(t, func(t *testing.T, order *Order, connect func() orderedClient) {
		// load has n clients send a request in each period, and reports whether the order then paused.
		load := func(n int, period time.Duration) bool {
			done, end := make(chan struct{}), time.Now().Add(2*maxBacklog)
			for range n {
				c := connect()
				go func() {
					for time.Now().Before(end) && !order.paused.Load() {
						c.request("PING\r\n")
						c.begin()
						time.Sleep(slowRun / 2)
						if period > 0 {
							c.input.member.end()
							time.Sleep(time.Until(time.Now().Truncate(period).Add(period)))
						}
					}
					c.Abort()
					done <- struct{}{}
				}()
			}
			for range n {
				<-done
			}
			return order.paused.Load()
		}
		laterWaits := func(want time.Duration) {
			earlier, later := connect(), connect()
			earlier.request("PING\r\n")
			later.request("PING\r\n")
			later.expectWait(want)
			earlier.Abort()
			later.Abort()
		}
		if load(1, 0) {
			t.Fatal("one client made the order pause")
		}
		if load(30, 10*time.Millisecond) {
			t.Fatal("bursts made the order pause")
		}
		if !load(2, 0) {
			t.Fatal("two clients that are always busy took turns")
		}
		laterWaits(0)
		time.Sleep(pauseLength + 1)
		laterWaits(maxWait)
		order.Close()
		laterWaits(0)
	})
}
