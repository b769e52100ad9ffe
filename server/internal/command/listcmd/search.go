package listcmd

import (
	"bytes"
	"cmp"
	"math"

	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/server/internal/command"
)

const errListRank command.Error = "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... " +
	"or use negative to start from the end of the list"

// A listSearch is the options of LPOS.
type listSearch struct {
	from    list.End
	skip    int  // matches to pass over
	count   int  // matches to give, or 0 for all
	maxLen  int  // elements to look at, or 0 for all
	several bool // the reply is an array
}

func parseListSearch(args [][]byte) (s listSearch, err error) {
	rank := int64(1)
	s.count = 1
	for ; len(args) > 0 && err == nil; args = args[2:] {
		switch {
		case len(args) < 2:
			return s, command.ErrSyntax
		case command.IsWord(args[0], "RANK"):
			if rank, err = command.ParseInt(args[1]); err == nil && rank == 0 {
				err = errListRank
			}
		case command.IsWord(args[0], "COUNT"):
			s.count, err = command.ParseCountFrom(args[1], 0, "ERR COUNT can't be negative")
			s.several = true
		case command.IsWord(args[0], "MAXLEN"):
			s.maxLen, err = command.ParseCountFrom(args[1], 0, "ERR MAXLEN can't be negative")
		default:
			return s, command.ErrSyntax
		}
	}
	s.from, s.skip = listDirection(rank)
	s.skip--
	if rank == math.MinInt64 { // in Redis it overflows, to this effect
		s.skip, s.count = 0, int(command.OneIf(!s.several))
	}
	return s, err
}

func lpos(c *command.Call, args [][]byte) error {
	s, err := parseListSearch(args[2:])
	if err != nil {
		return err
	}
	l, err := readList(c, args[0])
	if err != nil {
		return err
	}
	start, found, cur := c.Out.Len(), 0, l.From(s.from)
	for i := range min(l.Len(), cmp.Or(s.maxLen, math.MaxInt)) {
		if !bytes.Equal(cur.Next(), args[1]) {
			continue
		}
		if s.skip > 0 {
			s.skip--
			continue
		}
		if s.from == list.Right {
			i = l.Len() - 1 - i
		}
		c.Out.Int(int64(i))
		if found++; found == s.count || c.Out.Overflowed() {
			break
		}
	}
	if s.several {
		c.Out.InsertArray(start, found)
	} else if found == 0 {
		c.Out.Null()
	}
	return nil
}
