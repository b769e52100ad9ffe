package downstream

import (
	"crypto/rand"
	"encoding/hex"
)

// A numbering is a replication ID, and the offsets that it gives to positions in the stream.
//
// A promoted server counts on from its old primary's offset, since that primary and its other
// replicas do. Its own replicas keep the numbering that they began with.
type numbering struct {
	id    string
	shift int64 // an offset less its position
	first int64 // the position before which it means nothing
}

func newNumbering(position, offset int64) numbering {
	var id [20]byte
	rand.Read(id[:])
	return numbering{id: hex.EncodeToString(id[:]), shift: offset - position, first: position}
}

// A Position is a place in a primary's stream. Offset counts the bytes before it.
type Position struct {
	ID     string
	Offset int64
}

// Continue lets replicas that stand exactly at an offset of another primary's stream resume from
// this server, which has applied that stream up to there. It must come before the first write.
func (p *Primary) Continue(previousID string, offset int64) {
	p.feeding.Lock()
	defer p.feeding.Unlock()
	if p.closed {
		return
	}
	p.start()
	p.feed()
	p.translator.forgetDatabase()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.former, p.current = p.current, newNumbering(p.backlog.end, offset)
	p.inherited, p.resumable = Position{previousID, offset}, p.backlog.end
}

// Position returns where the stream stands after every commit so far. ok is false if there is no
// stream, and so no replica that could know the ID.
func (p *Primary) Position() (at Position, ok bool) {
	p.flush()
	p.mu.Lock()
	defer p.mu.Unlock()
	n := p.current
	if p.failover != nil && p.failover.numbering.id != "" {
		n = p.failover.numbering
	}
	return Position{n.id, p.backlog.end + n.shift}, p.Streaming()
}

// locate finds a replica's position in the backlog. It needs p.mu.
func (p *Primary) locate(at Position) (n numbering, position int64, found bool) {
	switch {
	case at.ID == "":
		return n, 0, false
	case at.ID == p.current.id, at == p.inherited:
		n = p.current
	case at.ID == p.former.id:
		n = p.former
	default:
		return n, 0, false
	}
	position = at.Offset - n.shift
	return n, position, position >= max(n.first, p.backlog.start) && position <= p.backlog.end
}

// renumber ends the stream: no position so far can be resumed from. It needs p.mu.
func (p *Primary) renumber() {
	p.backlog.clear()
	p.current = newNumbering(p.backlog.end, p.backlog.end+p.current.shift)
	p.former, p.inherited, p.resumable = numbering{}, Position{}, nowhere
}
