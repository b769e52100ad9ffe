//go:build unix

package cluster

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"sync"
)

// A network has a proxy in front of each node's cluster port. It knows nodes by the
// address of that port, which is also how a caller names itself in its first request.
type network struct {
	busy sync.WaitGroup

	mu      sync.Mutex
	changed sync.Cond
	closed  bool
	open    map[io.Closer]bool
	cut     map[string]bool
	armed   *trigger
}

// A trigger runs an action when some bytes are first seen. No traffic moves meanwhile.
type trigger struct {
	after  string // if any, these bytes must have passed first
	bytes  string
	action func()
	drop   bool // lose the connection that has the bytes, rather than deliver them
}

func newNetwork() *network {
	w := &network{open: map[io.Closer]bool{}, cut: map[string]bool{}}
	w.changed.L = &w.mu
	return w
}

func (w *network) change(do func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	do()
	w.changed.Broadcast()
}

// isolate holds back all that a node sends or is sent. As with TCP, it arrives after heal.
func (w *network) isolate(n *node) { w.change(func() { w.cut[n.peerAddr()] = true }) }
func (w *network) heal()           { w.change(func() { clear(w.cut) }) }
func (w *network) arm(t trigger)   { w.change(func() { w.armed = &t }) }

func (w *network) close() {
	w.change(func() {
		w.closed = true
		for c := range w.open {
			_ = c.Close()
		}
	})
	w.busy.Wait()
}

// own has c closed with the network, or by release.
func (w *network) own(c io.Closer) (release func()) {
	w.change(func() {
		if w.open[c] = true; w.closed {
			_ = c.Close()
		}
	})
	return func() {
		_ = c.Close()
		w.change(func() { delete(w.open, c) })
	}
}

// proxy returns an address that leads to another.
func (w *network) proxy(to string) (*net.TCPAddr, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	w.own(l)
	w.busy.Go(func() {
		for {
			in, err := l.Accept()
			if err != nil {
				return
			}
			w.busy.Go(func() { w.connect(in, to) })
		}
	})
	return l.Addr().(*net.TCPAddr), nil
}

func (w *network) connect(in net.Conn, to string) {
	defer w.own(in)()
	var head bytes.Buffer
	request, err := http.ReadRequest(bufio.NewReader(io.TeeReader(in, &head)))
	if err != nil {
		return
	}
	from := request.UserAgent()
	out, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	defer w.own(out)()
	w.busy.Go(func() { w.pump(in, out, from, to) })
	w.pump(out, io.MultiReader(&head, in), from, to)
}

func (w *network) pump(dst net.Conn, src io.Reader, a, b string) {
	defer func() { _ = dst.Close() }()
	const overlap = 32 // for a trigger's bytes that span two reads
	buf := make([]byte, 32<<10)
	for kept := 0; ; {
		n, err := src.Read(buf[kept:])
		seen := buf[:kept+n]
		if !w.admit(seen, a, b) {
			return
		}
		if _, failed := dst.Write(seen[kept:]); failed != nil || err != nil {
			return
		}
		kept = copy(buf, seen[max(0, len(seen)-overlap):])
	}
}

// admit waits until data may pass between two nodes, or reports that it is lost.
func (w *network) admit(data []byte, a, b string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	for !w.closed && (w.cut[a] || w.cut[b]) {
		w.changed.Wait()
	}
	switch t := w.armed; {
	case t == nil:
	case t.after != "":
		if bytes.Contains(data, []byte(t.after)) {
			t.after = ""
		}
	case bytes.Contains(data, []byte(t.bytes)):
		w.armed = nil
		t.action()
		return !t.drop
	}
	return !w.closed
}
