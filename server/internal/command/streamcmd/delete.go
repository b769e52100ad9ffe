package streamcmd

import (
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/server/internal/command"
)

// What XDELEX and XACKDEL answer for each ID.
const (
	entryNotFound   = -1
	entryDeleted    = 1
	entryReferenced = 2
)

func parseRefPolicy(word []byte) (policy stream.RefPolicy, ok bool) {
	switch {
	case command.IsWord(word, "DELREF"):
		return stream.DeleteRefs, true
	case command.IsWord(word, "ACKED"):
		return stream.OnlyAcked, true
	}
	return stream.KeepRefs, command.IsWord(word, "KEEPREF")
}

// A streamDeletion is the options of XDELEX or XACKDEL.
type streamDeletion struct {
	refs stream.RefPolicy
	ids  [][]byte
}

func parseStreamDeletion(args [][]byte) (d streamDeletion, err error) {
	for hasPolicy := false; len(args) > 0; {
		switch policy, isPolicy := parseRefPolicy(args[0]); {
		case isPolicy && !hasPolicy:
			d.refs, hasPolicy, args = policy, true, args[1:]
		case len(args) > 1 && command.IsWord(args[0], "IDS"):
			n, err := command.ParseCountFrom(args[1], 1, "ERR Number of IDs must be a positive integer")
			if err != nil {
				return d, err
			}
			if args = args[2:]; n > len(args) {
				return d, command.Error("ERR The `numids` parameter must match the number of arguments")
			}
			d.ids, args = args[:n], args[n:]
		default:
			return d, command.ErrSyntax
		}
	}
	if d.ids == nil {
		return d, command.Error("ERR IDS option is required")
	}
	return d, nil
}

// remove deletes an entry that the policy does not keep.
func (d streamDeletion) remove(s stream.Stream, id stream.ID) {
	if d.refs == stream.DeleteRefs {
		s.AckEverywhere(id)
	}
	s.Delete(id)
}

// keeps reports whether the policy forbids deleting an entry.
func (d streamDeletion) keeps(s stream.Stream, id stream.ID) bool {
	return d.refs == stream.OnlyAcked && s.Referenced(id)
}

// answer replies with the outcome of do for each ID. If possible is false, it finds none of them
// and does not parse them.
func (d streamDeletion) answer(c *command.Call, s stream.Stream, possible bool, do func(stream.ID) int64) error {
	if !possible {
		do = func(stream.ID) int64 { return entryNotFound }
	} else if err := checkStreamIDs(d.ids); err != nil {
		return err
	}
	before := s.Len()
	c.Out.Array(len(d.ids))
	for _, arg := range d.ids {
		id, _ := parseStreamID(arg)
		c.Out.Int(do(id))
	}
	if s.Len() < before {
		c.Notify(command.StreamEvent("xdel"), c.Argv[1])
	}
	return nil
}

func xdelex(c *command.Call, args [][]byte) error {
	s, err := streamAt(c, args[0])
	if err != nil {
		return err
	}
	d, err := parseStreamDeletion(args[1:])
	if err != nil {
		return err
	}
	return d.answer(c, s, s.Exists(), func(id stream.ID) int64 {
		_, exists := s.Get(id)
		if exists && d.keeps(s, id) {
			return entryReferenced
		}
		d.remove(s, id)
		if !exists {
			return entryNotFound
		}
		return entryDeleted
	})
}

func xackdel(c *command.Call, args [][]byte) error {
	s, err := streamAt(c, args[0])
	if err != nil {
		return err
	}
	d, err := parseStreamDeletion(args[2:])
	if err != nil {
		return err
	}
	g, hasGroup := s.Group(args[1])
	return d.answer(c, s, hasGroup, func(id stream.ID) int64 {
		switch {
		case !g.Ack(id):
			return entryNotFound
		case d.keeps(s, id):
			return entryReferenced
		}
		d.remove(s, id)
		return entryDeleted
	})
}
