package setcmd

import (
	"iter"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/server/internal/command"
)

// A setOperation is an intersection, a union or a difference.
type setOperation func([]set.Set) iter.Seq[[]byte]

func setStoreKeys(destination command.KeyUse) []command.KeySpec {
	return []command.KeySpec{{Use: destination, At: 1}, {Use: command.Reads, At: 2, Last: -1}}
}

// combineSets checks the type of every key, even if an absent one decides the result.
func combineSets(c *command.Call, op setOperation, keys [][]byte) (members iter.Seq[[]byte], err error) {
	sets := make([]set.Set, len(keys))
	for i, key := range keys {
		if sets[i], err = readSet(c, key); err != nil {
			return nil, err
		}
	}
	return op(sets), nil
}

func writeSetMembers(c *command.Call, members iter.Seq[[]byte]) {
	start, n := c.Out.Len(), 0
	for member := range members {
		if c.Out.Bulk(member); c.Out.Overflowed() {
			return
		}
		n++
	}
	c.Out.InsertSet(start, n)
}

func listSetsBy(op setOperation) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		members, err := combineSets(c, op, args)
		if err == nil {
			writeSetMembers(c, members)
		}
		return err
	}
}

func storeSetsBy(op setOperation) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		members, err := combineSets(c, op, args[1:])
		if err != nil {
			return err
		}
		result := set.Of(c.Tx.Replace(args[0], kv.Set))
		result.Fill(members)
		c.Out.Int(int64(result.Len()))
		return nil
	}
}

func sintercard(c *command.Call, args [][]byte) error {
	keys, limit, err := parseSetCardinality(args)
	if err != nil {
		return err
	}
	members, err := combineSets(c, set.Intersection, keys)
	if err != nil {
		return err
	}
	n := 0
	for range members {
		if n++; n == limit {
			break
		}
	}
	c.Out.Int(int64(n))
	return nil
}

// parseSetCardinality reads "numkeys key … [LIMIT limit]". A limit of 0 is none.
func parseSetCardinality(args [][]byte) (keys [][]byte, limit int, err error) {
	n, err := command.ParseCountFrom(args[0], 1, "ERR numkeys should be greater than 0")
	if err != nil {
		return nil, 0, err
	}
	if n >= len(args) {
		return nil, 0, command.Error("ERR Number of keys can't be greater than number of args")
	}
	for options := args[1+n:]; len(options) > 0 && err == nil; options = options[2:] {
		if len(options) < 2 || !command.IsWord(options[0], "limit") {
			return nil, 0, command.ErrSyntax
		}
		limit, err = command.ParseCountFrom(options[1], 0, "ERR LIMIT can't be negative")
	}
	return args[1 : 1+n], limit, err
}
