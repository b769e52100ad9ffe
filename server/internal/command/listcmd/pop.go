package listcmd

import (
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/server/internal/command"
)

func parseListEnd(arg []byte) (list.End, error) {
	switch {
	case command.IsWord(arg, "LEFT"):
		return list.Left, nil
	case command.IsWord(arg, "RIGHT"):
		return list.Right, nil
	}
	return 0, command.ErrSyntax
}

var (
	listPushEvents = [...]string{list.Left: "lpush", list.Right: "rpush"}
	listPopEvents  = [...]string{list.Left: "lpop", list.Right: "rpop"}
)

// listTakeOne answers with the element at an end, and removes it.
func listTakeOne(c *command.Call, l list.List, end list.End) error {
	cur := l.From(end)
	c.Out.Bulk(cur.Next())
	if err := c.CheckReply(); err != nil {
		return err
	}
	l.Drop(end, 1)
	return nil
}

// listTakeSome answers with an array of up to n elements, and removes them.
func listTakeSome(c *command.Call, l list.List, end list.End, n int) error {
	n = min(n, l.Len())
	listReply(c, l.From(end), n)
	if err := c.CheckReply(); err != nil {
		return err
	}
	l.Drop(end, n)
	return nil
}

// firstList returns the first of the keys that exists, with a nil cell if none does.
func firstList(c *command.Call, keys [][]byte) (key []byte, l list.List, err error) {
	for _, key := range keys {
		// The cost of an Edit grows with the number of earlier ones, so skip absent keys first.
		if len(keys) > 1 && (!c.MayTake(key) || c.Tx.Version(key) == 0) {
			continue
		}
		if l, err := editList(c, key); err != nil || !l.Empty() {
			return key, l, err
		}
	}
	return nil, list.List{}, nil
}

func listPop(end list.End) command.Handler {
	return func(c *command.Call, args [][]byte) (err error) {
		count, several := 1, len(args) == 2
		if len(args) > 2 {
			return command.ErrArity(c.Cmd)
		}
		if several {
			if count, err = command.ParseCountFrom(args[1], 0, "ERR value is out of range, must be positive"); err != nil {
				return err
			}
		}
		l, err := editList(c, args[0])
		switch {
		case err != nil:
			return err
		case l.Empty() && several:
			c.Out.NullArray()
		case l.Empty():
			c.Out.Null()
		case several:
			return listTakeSome(c, l, end, count)
		default:
			return listTakeOne(c, l, end)
		}
		return nil
	}
}

func listAwait(end list.End) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		keys := args[:len(args)-1]
		timeout, err := command.ParseTimeout(args[len(keys)])
		if err != nil {
			return err
		}
		key, l, err := firstList(c, keys)
		if err != nil {
			return err
		}
		if l.Cell == nil {
			return &command.Wait{Keys: keys, Kind: kv.List, Timeout: timeout}
		}
		c.Out.Array(2)
		c.Out.Bulk(key)
		return listTakeOne(c, l, end)
	}
}

// A listMultiPop is the arguments of LMPOP.
type listMultiPop struct {
	keys  [][]byte
	end   list.End
	count int
}

func parseListMultiPop(args [][]byte) (listMultiPop, error) {
	p, err := command.ParseMultiPop(args, "LEFT", "RIGHT")
	end := list.Left
	if p.Second {
		end = list.Right
	}
	return listMultiPop{keys: p.Keys, end: end, count: p.Count}, err
}

// take answers only if it finds a list.
func (p listMultiPop) take(c *command.Call) (found bool, err error) {
	key, l, err := firstList(c, p.keys)
	if err != nil || l.Cell == nil {
		return false, err
	}
	c.Out.Array(2)
	c.Out.Bulk(key)
	c.NameEvent(listPopEvents[p.end])
	return true, listTakeSome(c, l, p.end, p.count)
}

func lmpop(c *command.Call, args [][]byte) error {
	p, err := parseListMultiPop(args)
	if err != nil {
		return err
	}
	found, err := p.take(c)
	if !found {
		c.Out.NullArray()
	}
	return err
}

func blmpop(c *command.Call, args [][]byte) error {
	p, err := parseListMultiPop(args[1:])
	if err != nil {
		return err
	}
	timeout, err := command.ParseTimeout(args[0])
	if err != nil {
		return err
	}
	if found, err := p.take(c); found || err != nil {
		return err
	}
	return &command.Wait{Keys: p.keys, Kind: kv.List, Timeout: timeout}
}

func lmove(c *command.Call, args [][]byte) error {
	from, err := parseListEnd(args[2])
	if err != nil {
		return err
	}
	to, err := parseListEnd(args[3])
	if err != nil {
		return err
	}
	return listMove(c, args, from, to)
}

func rpoplpush(c *command.Call, args [][]byte) error { return listMove(c, args, list.Right, list.Left) }

// listMove moves an element from the first argument to the second. For a blocking
// command, the last is the timeout.
func listMove(c *command.Call, args [][]byte, from, to list.End) (err error) {
	var timeout time.Duration
	if c.Cmd.Has(command.Blocking) {
		if timeout, err = command.ParseTimeout(args[len(args)-1]); err != nil {
			return err
		}
	}
	source, err := editList(c, args[0])
	switch {
	case err != nil:
		return err
	case source.Empty() && c.Cmd.Has(command.Blocking):
		return &command.Wait{Keys: args[:1], Kind: kv.List, Timeout: timeout, NullBulk: true}
	case source.Empty():
		c.Out.Null()
		return nil
	}
	destination, err := editList(c, args[1])
	if err != nil {
		return err
	}
	element := source.At(source.Edge(from))
	c.Out.Bulk(element)
	if err := c.CheckReply(); err != nil {
		return err
	}
	destination.Push(to, element)
	source.Drop(from, 1)
	c.Notify(command.ListEvent(listPushEvents[to]), args[1])
	c.Notify(command.ListEvent(listPopEvents[from]), args[0])
	return nil
}
