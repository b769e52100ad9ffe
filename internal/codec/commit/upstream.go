package commit

import (
	"encoding/binary"
	"maps"
	"slices"
)

// A Position is a place in the replication stream of a Redis primary. The zero Position is none.
type Position struct {
	ID     string
	Offset int64
	DB     int // the database that the stream has selected there
}

// A Span is the time between two commits, in Unix nanoseconds.
type Span struct{ From, To int64 }

// MaxUnseen is how many unseen spans are remembered.
const MaxUnseen = 32

// A DBKey names a key of a database.
type DBKey struct {
	DB  int
	Key string
}

// An UpstreamState is what a store knows of the primary that it follows. Upstream effects
// change it, and snapshots carry it. The zero UpstreamState has never followed one.
type UpstreamState struct {
	// Position is where the data stands in the primary's stream, or zero if it matches no place there.
	Position Position
	// SeenAt is when the data last had a position. It is 0 once the store has writes of its own.
	SeenAt int64
	// Unseen has the latest spans that a full copy passed over, oldest first.
	Unseen []Span
	// Unfollowed has the keys that the primary may hold differently.
	Unfollowed map[DBKey]struct{}
}

// The Kind of an Upstream effect says what it does. The numbers are part of the file format.
const (
	// upstreamAdvance moves a position on. Value is the distance as a uvarint, and DB is the position's.
	upstreamAdvance = 0
	// upstreamSet gives a position whole. Value is the offset as a uvarint, and then the ID.
	upstreamSet = 1
	// upstreamCopied is upstreamSet at the end of a full copy. The time since SeenAt was not seen.
	upstreamCopied = 2
	// upstreamVoid leaves no position.
	upstreamVoid = 3
	// upstreamCopying starts a full copy. It leaves no position, and no key unfollowed.
	upstreamCopying = 4
	// upstreamLeft comes with the store's first write of its own. It leaves only Unseen.
	upstreamLeft = 5
	// upstreamUnfollow adds DB and Key to Unfollowed, and upstreamRefollow takes them out.
	upstreamUnfollow = 6
	upstreamRefollow = 7
)

// MoveTo returns the effect that moves the state to a position. It may use buf for its Value.
func (u *UpstreamState) MoveTo(p Position, buf []byte) Effect {
	if p.ID != u.Position.ID || p.Offset < u.Position.Offset {
		return positionEffect(upstreamSet, p)
	}
	return Effect{Op: Upstream, Kind: upstreamAdvance, DB: uint16(p.DB), Value: binary.AppendUvarint(buf, uint64(p.Offset-u.Position.Offset))}
}

func positionEffect(kind uint8, p Position) Effect {
	return Effect{Op: Upstream, Kind: kind, DB: uint16(p.DB), Value: append(binary.AppendUvarint(nil, uint64(p.Offset)), p.ID...)}
}

// BeginCopy returns the effect that starts a full copy.
func BeginCopy() Effect { return Effect{Op: Upstream, Kind: upstreamCopying} }

// EndCopy returns the effect that ends a full copy at a position.
func EndCopy(p Position) Effect { return positionEffect(upstreamCopied, p) }

// VoidPosition returns the effect that leaves no position.
func VoidPosition() Effect { return Effect{Op: Upstream, Kind: upstreamVoid} }

// LeaveUpstream returns the effect that comes with a store's first write of its own.
func LeaveUpstream() Effect { return Effect{Op: Upstream, Kind: upstreamLeft} }

// SetFollowed returns the effect that takes a key out of Unfollowed, or adds it.
func SetFollowed(db int, key []byte, followed bool) Effect {
	e := Effect{Op: Upstream, Kind: upstreamUnfollow, DB: uint16(db), Key: key}
	if followed {
		e.Kind = upstreamRefollow
	}
	return e
}

// MarksKey reports whether the effect is one that SetFollowed made.
func (e *Effect) MarksKey() bool { return e.Op == Upstream && e.Kind >= upstreamUnfollow }

func (e *Effect) validUpstream() bool {
	if e.Kind > upstreamCopied {
		return e.Kind <= upstreamRefollow
	}
	offset, n := binary.Uvarint(e.Value)
	return n > 0 && int64(offset) >= 0
}

// Apply makes an Upstream effect of the commit at time t.
func (u *UpstreamState) Apply(t int64, e *Effect) {
	offset, n := binary.Uvarint(e.Value)
	switch e.Kind {
	case upstreamAdvance:
		if u.Position.ID != "" { // unless a repair has lost it
			u.Position.Offset, u.Position.DB, u.SeenAt = u.Position.Offset+int64(offset), int(e.DB), t
		}
	case upstreamSet, upstreamCopied:
		if e.Kind == upstreamCopied && u.SeenAt != 0 {
			u.Unseen = append(u.Unseen[max(len(u.Unseen)+1-MaxUnseen, 0):], Span{u.SeenAt, t})
		}
		u.Position, u.SeenAt = Position{string(e.Value[n:]), int64(offset), int(e.DB)}, t
	case upstreamVoid:
		u.Position = Position{}
	case upstreamCopying:
		u.Position, u.Unfollowed = Position{}, nil
	case upstreamLeft:
		*u = UpstreamState{Unseen: u.Unseen}
	case upstreamUnfollow:
		if u.Unfollowed == nil {
			u.Unfollowed = make(map[DBKey]struct{})
		}
		u.Unfollowed[DBKey{int(e.DB), string(e.Key)}] = struct{}{}
	case upstreamRefollow:
		delete(u.Unfollowed, DBKey{int(e.DB), string(e.Key)})
	}
}

// Following reports whether the state holds anything that a write of the store's own would end.
func (u *UpstreamState) Following() bool { return u.SeenAt != 0 || u.Unfollowed != nil }

// Clone returns a copy that shares nothing.
func (u *UpstreamState) Clone() UpstreamState {
	return UpstreamState{u.Position, u.SeenAt, slices.Clone(u.Unseen), maps.Clone(u.Unfollowed)}
}
