package replica

import (
	"bytes"
	"io"
	"net"
	"strconv"
	"sync"
	"testing"
)

// A link is a proxy between a replica and its primary. While it is cut, new connections wait.
type link struct {
	t        *testing.T
	port     string
	routines sync.WaitGroup

	mu              sync.Mutex
	changed         *sync.Cond
	primary         string // empty while the link is cut
	closed          bool
	conns           []net.Conn
	marker          []byte // the link is cut once this has gone to the replica
	wrong, instead  []byte
	copies, resumes int // the primary's answers to PSYNC
}

func newLink(t *testing.T, primary *server) *link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	l := &link{t: t, port: strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), primary: primary.Addr()}
	l.changed = sync.NewCond(&l.mu)
	l.routines.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			l.routines.Go(func() { l.carry(conn) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		l.change(func() { l.closed = true })
		l.cut()
		l.routines.Wait()
	})
	return l
}

func (l *link) change(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f()
	l.changed.Broadcast()
}

func (l *link) cut() {
	l.change(func() {
		for _, conn := range l.conns {
			_ = conn.Close()
		}
		l.primary, l.conns, l.marker = "", nil, nil
	})
}

// connect ends a cut.
func (l *link) connect(primary *server) { l.change(func() { l.primary = primary.Addr() }) }

// cutAfter has the link cut just behind the next occurrence of marker in what the primary sends.
func (l *link) cutAfter(marker string) { l.change(func() { l.marker = []byte(marker) }) }

func (l *link) awaitCut() {
	l.t.Helper()
	eventually(l.t, "the link is cut at its marker", func() (cut bool) {
		l.change(func() { cut = l.primary == "" })
		return cut
	})
}

// corrupt replaces some text in what the primary sends.
func (l *link) corrupt(text, with string) {
	l.change(func() { l.wrong, l.instead = []byte(text), []byte(with) })
}

// syncs counts the full copies and the resumptions that have begun.
func (l *link) syncs() (copies, resumes int) {
	l.change(func() { copies, resumes = l.copies, l.resumes })
	return copies, resumes
}

func (l *link) carry(replica net.Conn) {
	defer func() { _ = replica.Close() }()
	primary := l.dialFor(replica)
	if primary == nil {
		return
	}
	l.routines.Go(func() {
		_, _ = io.Copy(primary, replica)
		_ = primary.Close()
	})
	const overlap = 64 // longer than any marker
	var seen []byte
	buf := make([]byte, 64<<10)
	for {
		n, err := primary.Read(buf)
		if err != nil {
			return
		}
		seen = seen[max(0, len(seen)-overlap):]
		before := len(seen)
		seen = append(seen, buf[:n]...)
		data, last := l.inspect(seen, before)
		if _, err := replica.Write(data); err != nil {
			return
		}
		if last {
			l.cut()
			return
		}
	}
}

// dialFor waits for a cut to end. It returns nil if there is no primary to be had.
func (l *link) dialFor(replica net.Conn) net.Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.primary == "" && !l.closed {
		l.changed.Wait()
	}
	if l.closed {
		return nil
	}
	primary, err := net.Dial("tcp", l.primary)
	if err != nil {
		return nil
	}
	l.conns = append(l.conns, primary, replica)
	return primary
}

// inspect returns what to pass on of seen[from:], and whether to cut the link then.
func (l *link) inspect(seen []byte, from int) (data []byte, last bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	data = seen[from:]
	l.copies += bytes.Count(data, []byte("+FULLRESYNC"))
	l.resumes += bytes.Count(data, []byte("+CONTINUE"))
	if at := bytes.Index(seen, l.marker); l.marker != nil && at >= 0 {
		return seen[from:max(from, at+len(l.marker))], true
	}
	if l.wrong != nil {
		data = bytes.ReplaceAll(data, l.wrong, l.instead)
	}
	return data, false
}
