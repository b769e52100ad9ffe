package zset

// A Span is the ranks from From up to, but not including, To. The methods that
// take one need 0 <= From <= To <= Len.
type Span struct{ From, To int }

// Len returns the number of ranks.
func (s Span) Len() int { return s.To - s.From }

// A ScoreBound is one end of a range of scores.
type ScoreBound struct {
	Score     float64
	Exclusive bool
}

// ByScore returns the span of the members with scores from low to high.
func (z ZSet) ByScore(low, high ScoreBound) Span {
	return z.between(cut{score: low.Score, after: low.Exclusive}, cut{score: high.Score, after: !high.Exclusive})
}

// A LexBound is one end of a range of members.
type LexBound struct {
	Member    []byte
	Exclusive bool
	Infinite  int // -1 is before every member and +1 after, whatever the rest says
}

// ByLex returns the span of the members from low to high. As in Redis, that has
// a meaning only if all scores are equal.
func (z ZSet) ByLex(low, high LexBound) Span {
	return z.between(
		cut{lex: true, member: low.Member, infinite: low.Infinite, after: low.Exclusive},
		cut{lex: true, member: high.Member, infinite: high.Infinite, after: !high.Exclusive})
}

// A cut is a place in the order: just before, or just after, a score or a member.
type cut struct {
	score    float64
	member   []byte
	infinite int
	lex      bool
	after    bool
}

func (c *cut) followsScore(score float64) bool {
	return score < c.score || c.after && score == c.score
}

func (c *cut) followsMember(member []byte) bool {
	if c.infinite != 0 {
		return c.infinite > 0
	}
	return string(member) < string(c.member) || c.after && string(member) == string(c.member)
}

func (z ZSet) between(low, high cut) Span {
	if t := z.tree(); t != nil {
		return t.between(&low, &high)
	}
	from, rest := packed(z.Packed).skipTo(&low)
	n, _ := rest.skipTo(&high)
	return Span{from, from + n}
}
