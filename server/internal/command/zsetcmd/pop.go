package zsetcmd

import (
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/zset"
	"github.com/yoredb/yore/server/internal/command"
)

// zsetTake removes up to count members from one end of z and lists them.
func zsetTake(c *command.Call, shape zsetShape, z zset.ZSet, count int64, highest bool) error {
	span := zsetPage(zset.Span{To: z.Len()}, 0, count, highest)
	writeHeader(c, shape, span.Len())
	return zsetTakeSpan(c, shape, z, span, highest)
}

// zsetTakeSpan writes the members of a span, and removes them.
func zsetTakeSpan(c *command.Call, shape zsetShape, z zset.ZSet, span zset.Span, highest bool) error {
	writeMembers(c, shape, z, span, highest)
	if err := c.CheckReply(); err != nil {
		return err
	}
	z.RemoveSpan(span)
	return nil
}

// firstZSet returns the first of keys that exists, if any does.
func firstZSet(c *command.Call, keys [][]byte) (key []byte, z zset.ZSet, found bool, err error) {
	for _, key = range keys {
		if c.MayTake(key) && c.Tx.Meta(key).Exists() {
			z, err = editZSet(c, key)
			return key, z, err == nil, err
		}
	}
	return nil, z, false, nil
}

func zsetPop(highest bool) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		shape, count := zsetFlat, int64(1)
		if len(args) > 2 {
			return command.ErrSyntax
		} else if len(args) == 2 {
			var ok bool
			if count, ok = number.ParseInt(args[1]); !ok || count < 0 {
				return command.Error("ERR value is out of range, must be positive")
			}
			shape = shapeFor(c, true)
		}
		z, err := editZSet(c, args[0])
		if err != nil {
			return err
		}
		return zsetTake(c, shape, z, count, highest)
	}
}

func zsetPopOrWait(highest bool) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		keys := args[:len(args)-1]
		timeout, err := command.ParseTimeout(args[len(keys)])
		if err != nil {
			return err
		}
		key, z, found, err := firstZSet(c, keys)
		if err != nil {
			return err
		} else if !found {
			return &command.Wait{Keys: keys, Kind: kv.ZSet, Timeout: timeout}
		}
		span := zsetPage(zset.Span{To: z.Len()}, 0, 1, highest)
		c.Out.Array(3)
		c.Out.Bulk(key)
		return zsetTakeSpan(c, zsetFlat, z, span, highest)
	}
}

// zsetServe replies only if one of the keys exists.
func zsetServe(c *command.Call, r command.MultiPop) (served bool, err error) {
	key, z, found, err := firstZSet(c, r.Keys)
	if found {
		c.Out.Array(2)
		c.Out.Bulk(key)
		if r.Second {
			c.NameEvent("zpopmax")
		}
		err = zsetTake(c, zsetPairs, z, int64(r.Count), r.Second)
	}
	return found, err
}

func zmpop(c *command.Call, args [][]byte) error {
	r, err := command.ParseMultiPop(args, "MIN", "MAX")
	if err != nil {
		return err
	}
	if served, err := zsetServe(c, r); served || err != nil {
		return err
	}
	c.Out.NullArray()
	return nil
}

func bzmpop(c *command.Call, args [][]byte) error {
	r, err := command.ParseMultiPop(args[1:], "MIN", "MAX")
	if err != nil {
		return err
	}
	timeout, err := command.ParseTimeout(args[0])
	if err != nil {
		return err
	}
	if served, err := zsetServe(c, r); served || err != nil {
		return err
	}
	return &command.Wait{Keys: r.Keys, Kind: kv.ZSet, Timeout: timeout}
}
