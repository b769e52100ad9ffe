package command

// ErrReplyTooLarge takes the place of a reply that passed the limit, if the command changed nothing.
const ErrReplyTooLarge Error = "ERR the reply is larger than client-output-buffer-limit or the free memory allows: ask for less at a time"

// measureFrom is the size at which WriteEach finds out whether a reply is worth finishing.
const measureFrom = 1 << 20

// CheckReply returns ErrReplyTooLarge if the reply so far has passed the limit. A command that removes
// or replaces what it returns must write its reply, call CheckReply, and only then make the change.
// Other commands need not: the engine checks afterwards.
func (c *Call) CheckReply() error {
	if c.Out.Overflowed() {
		return ErrReplyTooLarge
	}
	return nil
}

// ReplyRoom returns how many more bytes the reply may take.
func (c *Call) ReplyRoom() int { return c.Out.Limit() - c.Out.Len() }

// WriteEach calls write for each position below n. It is for a reply that may repeat values, and so
// be far larger than the request or the data. Once the reply is large, it counts the rest first, and
// builds none of it if it would pass the limit. measure must write as much as write does, with no
// other effect.
func (c *Call) WriteEach(n int, write, measure func(i int)) {
	i := 0
	for start := c.Out.Len(); i < n && c.Out.Len()-start < measureFrom && !c.Out.Overflowed(); i++ {
		write(i)
	}
	if i == n {
		return
	}
	rest := func(each func(i int)) {
		for j := i; j < n && !c.Out.Overflowed(); j++ {
			each(j)
		}
	}
	c.Out.Expect(func() { rest(measure) })
	rest(write)
}
