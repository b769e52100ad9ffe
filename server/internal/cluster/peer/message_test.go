package peer

import (
	"strconv"
	"strings"
	"testing"
	"time"
)

const news, gossip MessageKind = "news", "gossip"

func receiver(t *testing.T) (n *Network, addr string, got chan string) {
	got = make(chan string, 5000)
	n, addr = node(t, secret(), func(n *Network) {
		for _, p := range []MessageKind{news, gossip} {
			p.Handle(n, func(message []byte) { got <- string(message) })
		}
	})
	return n, addr, got
}

func wantNext(t *testing.T, got chan string, want string) {
	t.Helper()
	select {
	case message := <-got:
		if message != want {
			t.Fatalf("got %.20q, want %.20q", message, want)
		}
	case <-time.After(time.Minute):
		t.Fatalf("%.20q never came", want)
	}
}

// await polls a condition under the network's lock.
func await(t *testing.T, n *Network, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); time.Since(start) < time.Minute; time.Sleep(time.Millisecond) {
		n.mu.Lock()
		ok := done()
		n.mu.Unlock()
		if ok {
			return
		}
	}
	t.Fatalf("waited in vain for %s", what)
}

func TestMessagesKeepTheirOrderAcrossKindsAndConnections(t *testing.T) {
	a, _ := node(t, secret(), func(n *Network) { n.linkIdle = time.Millisecond })
	b, addr, got := receiver(t)
	MessageKind("unknown").Send(a, addr, nil)
	var message []byte
	for i := range 4000 {
		message = strconv.AppendInt(message[:0], int64(i), 10)
		[]MessageKind{news, gossip}[i%2].Send(a, addr, message)
		if i%1000 == 999 {
			await(t, a, "the idle link to go", func() bool { return len(a.links) == 0 })
		}
	}
	for i := range 4000 {
		wantNext(t, got, strconv.Itoa(i))
	}
	await(t, b, "the inbox to go", func() bool { return len(b.inboxes) == 0 })
}

func TestTheQueueIsBounded(t *testing.T) {
	a, _ := node(t, secret(), func(n *Network) { n.maxQueue = 1000 })
	b, addr, got := receiver(t)
	large := strings.Repeat("x", maxBody+1)
	b.mu.Lock() // so that it answers nothing yet
	news.Send(a, addr, []byte(large))
	news.Send(a, addr, []byte("dropped"))
	b.mu.Unlock()
	wantNext(t, got, large)
	await(t, a, "the queue to empty", func() bool { return a.links[addr].bytes == 0 })
	news.Send(a, addr, nil)
	wantNext(t, got, "")
}

func TestALinkRecoversFromAFailure(t *testing.T) {
	a, _ := node(t, secret())
	b, addr, got := receiver(t)
	b.handle(messagePath, nil)
	news.Send(a, addr, []byte("dropped"))
	await(t, a, "the queue to empty", func() bool { return a.links[addr].bytes == 0 })
	b.handle(messagePath, b.acceptMessages)
	news.Send(a, addr, []byte("sent"))
	wantNext(t, got, "sent")
}
