package downstream

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"
)

var getAck = appendCommand(nil, "REPLCONF", []byte("GETACK"), []byte("*"))

var errNotAck = errors.New("it sent a command that is too long for an acknowledgement")

// readAcks reads what a replica sends, and returns why it has stopped. Like Redis it answers
// nothing, since a reply would land in the stream.
func (p *Primary) readAcks(l *link) error {
	const maxLine, maxWords = 1 << 10, 16
	lines := bufio.NewScanner(l.conn)
	lines.Buffer(nil, maxLine)
	var words []string
	for missing := 0; lines.Scan(); {
		switch line := lines.Text(); {
		case missing > 0 && strings.HasPrefix(line, "$"):
		case missing > 0:
			words, missing = append(words, line), missing-1
		case strings.HasPrefix(line, "*"):
			words = words[:0]
			if missing, _ = strconv.Atoi(line[1:]); missing > maxWords {
				return errNotAck
			}
		default: // an inline command, or the empty line of a replica that is loading
			words = strings.Fields(line)
		}
		if missing <= 0 {
			p.heard(l, words)
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return errNotAck
	}
	return cmp.Or(lines.Err(), io.EOF)
}

// heard takes REPLCONF ACK offset [FACK offset]. Any other command only shows that the replica is alive.
func (p *Primary) heard(l *link, words []string) {
	now := p.db.Store().Tick()
	p.mu.Lock()
	defer p.mu.Unlock()
	if l.heardAt = now; len(words) == 0 || !strings.EqualFold(words[0], "replconf") || l.sent == nowhere {
		return
	}
	for words = words[1:]; len(words) >= 2; words = words[2:] {
		offset, err := strconv.ParseInt(words[1], 10, 64)
		switch position := offset - l.numbering.shift; {
		case err != nil || offset < 0 || position < l.numbering.first || position > p.backlog.end:
		case strings.EqualFold(words[0], "ack"):
			l.acked = max(l.acked, position)
		case strings.EqualFold(words[0], "fack"):
			l.synced = max(l.synced, position)
		}
	}
	p.announceChange(now)
}

// announceChange needs p.mu.
func (p *Primary) announceChange(now int64) {
	if p.countHealthy(now); p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}

// nextChange returns a channel that is closed when a replica next acknowledges, or is dropped. It needs p.mu.
func (p *Primary) nextChange() <-chan struct{} {
	if p.changed == nil {
		p.changed = make(chan struct{})
	}
	return p.changed
}

// Healthy returns how many replicas have acknowledged within min-replicas-max-lag. It takes no lock.
func (p *Primary) Healthy() int64 { return p.healthy.Load() }

// countHealthy needs p.mu.
func (p *Primary) countHealthy(now int64) {
	n, maxLag := int64(0), p.settings().Serving.MaxLag
	for l := range p.placed {
		if l.acked != nowhere && time.Duration(now-l.heardAt).Truncate(time.Second) <= maxLag {
			n++
		}
	}
	p.healthy.Store(n)
}

// A Receipt counts the replicas that have the writes up to some moment.
type Receipt struct {
	primary  *Primary
	position int64
	synced   bool
}

// Receipt is for all writes so far. With synced, a replica counts only once they are on its disk.
func (p *Primary) Receipt(synced bool) Receipt {
	p.flush()
	p.mu.Lock()
	defer p.mu.Unlock()
	return Receipt{p, p.written, synced}
}

// CountInTx is Receipt and Count for a caller that holds a transaction, and so cannot wait for the
// log. It counts none while a write has yet to reach the stream. lastWrite is the time of the
// caller's last commit.
func (p *Primary) CountInTx(lastWrite int64, synced bool) int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	if lastWrite > p.fedUpTo {
		return 0
	}
	return Receipt{p, p.written, synced}.count()
}

// Count returns how many replicas have acknowledged the writes.
func (r Receipt) Count() int64 {
	r.primary.mu.Lock()
	defer r.primary.mu.Unlock()
	return r.count()
}

func (r Receipt) count() (n int64) {
	for l := range r.primary.placed {
		if l.acked >= r.position && (!r.synced || l.synced >= r.position) {
			n++
		}
	}
	return n
}

// Await asks replicas to acknowledge. It returns a channel that is ready if Count has reached
// wanted, or else when it may have.
func (r Receipt) Await(wanted int64) <-chan struct{} {
	p := r.primary
	p.mu.Lock()
	defer p.mu.Unlock()
	if r.count() >= wanted {
		ready := make(chan struct{})
		close(ready)
		return ready
	}
	if p.failover == nil {
		p.askForAcks(r.position)
	}
	return p.nextChange()
}

// askForAcks has replicas acknowledge as soon as they reach a position. It needs p.mu.
func (p *Primary) askForAcks(position int64) {
	if p.asked <= position && len(p.links) > 0 {
		p.send(getAck)
		p.asked = p.backlog.end
	}
}

// awaitLastAck keeps a link open until the replica has read all of the stream. Closing a socket
// that is still being written to could destroy what the replica has yet to read.
func (p *Primary) awaitLastAck(l *link) error {
	if l.Legacy {
		return errClosed
	}
	if err := p.write(l, getAck); err != nil {
		return err
	}
	for {
		p.mu.Lock()
		done, changed := l.acked >= p.written || l.cause != nil, p.nextChange()
		p.mu.Unlock()
		if done {
			return errClosed
		}
		<-changed
	}
}
